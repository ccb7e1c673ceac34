// What memcli does only on a terminal.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { emptied, whileSuspended } from '../support/local.js';
import { Lab, MiB } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { onTerminal } from '../support/tmux-pane.js';

const tmux = needs({ programs: ['tmux'] });
const lab = Lab.of(t);
const node = await lab.start('solo');
const ENDED = /exit \d+/;

t.beforeEach(() => emptied(node));

t.test('a file is streamed with a bar, which goes when it is stored', tmux, async (t) => {
  writeFileSync(lab.path('file'), Buffer.alloc(8 * MiB));
  const pane = await whileSuspended(node, async () => {
    const pane = await onTerminal(t, lab, node, `memcli stream '${lab.path('file')}'`);
    await pane.shows(/░ 0 B of 8 MiB/);
    return pane;
  });
  t.match(await pane.shows(ENDED), /^Stored 8 MiB\.\n\d+\nexit 0$/);
});

t.test('a pipe shows its size and rate so far, and Ctrl-C stores it', tmux, async (t) => {
  const pane = await onTerminal(t, lab, node, `(head -c ${MiB} /dev/zero; exec cat) | memcli stream --key k`);
  await pane.shows(/^1 MiB {2}[\d.]+ \w+\/s/);
  await pane.press('C-c');
  t.match(await pane.shows(ENDED), /Stored 1 MiB\.\n\d+\nexit 0$/);
  t.equal((await node.cloud.inspect('k')).size, MiB);
});

t.test('get ends a value with a newline', tmux, async (t) => {
  await node.cloud.set('k', 'hello');
  t.equal(await (await onTerminal(t, lab, node, 'memcli get k')).shows(ENDED), 'hello\nexit 0');
});

t.test('a value is typed, and ended with Ctrl-D', tmux, async (t) => {
  const pane = await onTerminal(t, lab, node, 'memcli set k');
  await pane.shows(/End it with Ctrl-D/);
  await pane.press('typed', 'Enter', 'C-d');
  await pane.shows(ENDED);
  t.equal(`${await node.cloud.get('k')}`, 'typed\n');
});

t.test('flush asks first, and deletes only on a yes', tmux, async (t) => {
  await node.cloud.set('k', 'v');
  for (const [keys, ending, isKept] of [
    [['Enter'], 'Nothing was deleted.\nexit 1', true],
    [['C-c'], 'exit 130', true],
    [['Y', 'Enter'], 'Deleted 1 value.\nexit 0', false],
  ]) {
    const pane = await onTerminal(t, lab, node, 'memcli flush');
    await pane.shows(/Delete everything that was written through solo\? \[y\/N\]/);
    await pane.press(...keys);
    t.match(await pane.shows(ENDED), ending);
    t.equal(await node.cloud.has('k'), isKept);
  }
});
