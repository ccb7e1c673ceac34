import t from 'tap';
import { Lab, run, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { startAll, trustedBy } from './support.js';

const NEEDS = needs({ programs: ['tmux'] });

/** Runs a memcli command on a terminal, in a tmux server of its own. */
async function terminal(t, lab, node, args) {
  const tmux = (...words) =>
    run(['tmux', '-f', '/dev/null', '-S', lab.path(`tmux-${node.name}`), ...words], node);
  const script = '"$@"; echo "[exit $?]"; read -r _';
  await tmux('new-session', '-d', '-x', '160', '-y', '80', 'sh', '-c', script, 'sh', ...node.command(args));
  t.teardown(() => tmux('kill-server'));
  return {
    type: (text) => tmux('send-keys', text, 'Enter'),
    shows: (pattern) =>
      until(`the screen shows ${pattern}`, async () => {
        const { stdout } = await tmux('capture-pane', '-p', '-J');
        return pattern.test(stdout) && stdout;
      }),
  };
}

t.test('two users pair at their terminals', NEEDS, async (t) => {
  const lab = Lab.of(t);
  const [laptop, desktop] = await startAll(lab, 'laptop', 'desktop');
  const codeOn = (screen) => /Code: (.{29})/.exec(screen)[1];

  const connect = await terminal(t, lab, laptop, ['connect', desktop.address]);
  t.match(await connect.shows(/How much of this node's 64 MiB/), /merged with its own by name/);
  await connect.type('lots');
  await connect.shows(/How much[^]*lots[^]*How much/);
  await connect.type('16mb');
  const code = codeOn(await connect.shows(/Waiting for the user of desktop/));

  const consent = await terminal(t, lab, desktop, ['consent']);
  const screen = await consent.shows(/Your answer/);
  t.equal(codeOn(screen), code);
  t.match(screen, /introduced to every member[^]*Allow once[^]*Trust always[^]*Deny/);
  await consent.type('yes');
  await consent.shows(/Answer a, t or d/);
  await consent.type('t');
  await consent.shows(/Connected to laptop\.\s+\[exit 0\]/);
  await connect.shows(/Connected to desktop\.\s+\[exit 0\]/);
  t.match(await laptop.cloud.peers(), [{ name: 'desktop', allowedBytes: 16 * 2 ** 20 }]);
});

t.test('`consent` asks about each request in turn', NEEDS, async (t) => {
  const lab = Lab.of(t);
  const [desktop, ...askers] = await startAll(lab, 'desktop', 'later', 'pest', 'visitor');
  for (const asker of askers) {
    await asker.admin.connect(desktop.address);
    await desktop.untilRequestFrom(asker);
  }
  const consent = await terminal(t, lab, desktop, ['consent']);
  for (const [name, answer] of Object.entries({ later: '', pest: 'd', visitor: 'a' })) {
    await consent.shows(new RegExp(`${name} \\([^]*Your answer`));
    await consent.type(answer);
  }
  await consent.shows(/Denied pest[^]*Connected to visitor\.\s+\[exit 0\]/);
  t.match(await desktop.admin.requests(), [{ name: 'later' }]);
  t.match(await desktop.cloud.peers(), [{ name: 'visitor', guest: true }]);
  t.same(await trustedBy(desktop), []);
});
