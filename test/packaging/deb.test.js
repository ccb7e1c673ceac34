// dpkg installs the package into a root folder of the test's own, and a systemd of the test's own runs its unit.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Systemd } from '../../src/platform/services/systemd.ts';
import { builtBinary } from '../support/binary.js';
import { Lab, ROOT, run, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { UserManager } from '../support/systemd.js';
import { succeed } from './support.js';

const UNIT = 'memcloud@nobody.service';

t.test("the package's unit stops and restarts a node as install-service's does", async (t) => {
  const policy = (unit) => unit.match(/^(StartLimit|Restart|Kill|Timeout|OOM).*/gm);
  t.strictSame(
    policy(readFileSync(join(ROOT, 'packaging/deb/memcloud@.service'), 'utf8')),
    policy(new Systemd('memcloud').render({ command: ['/usr/bin/memnode'], env: {} })),
  );
});

t.test(
  'the .deb',
  needs({ root: true, programs: ['dpkg', 'dpkg-shlibdeps', 'systemctl', 'unshare'] }),
  async (t) => {
    const lab = Lab.of(t);
    chmodSync(lab.folder, 0o755);
    const root = lab.path('root');
    const at = (path) => join(root, path);
    await builtBinary();
    await succeed([process.execPath, join(ROOT, 'packaging/build-deb.js'), '--fast', lab.folder]);
    const deb = lab.path(readdirSync(lab.folder).find((name) => name.endsWith('.deb')));
    const dpkg = (...args) =>
      run(['dpkg', `--root=${root}`, '--force-script-chrootless', '--log=/dev/null', ...args]);

    await t.test("it installs where this machine's libraries are, and needs no Node", async (t) => {
      const libraries = (await succeed(['dpkg-deb', '--field', deb, 'Depends'])).match(/(?<=^|, )[^\s,]+/g);
      t.ok(libraries.includes('libc6'));
      t.notMatch(libraries.join(), /node/);
      mkdirSync(at('var/lib/dpkg'), { recursive: true });
      writeFileSync(at('var/lib/dpkg/status'), await succeed(['dpkg-query', '--status', ...libraries]));
      t.match(await dpkg('--install', deb), { code: 0 });
      t.strictSame(readdirSync(at('usr/bin')), [...readdirSync(join(ROOT, 'bin')), 'memcloud'].sort());
      t.match(readFileSync(at('usr/share/doc/memcloud/THIRD_PARTY_LICENSES.txt'), 'utf8'), 'libp2p');
    });

    await t.test('its unit runs a node as the user that it names', async (t) => {
      const systemd = new UserManager(lab, lab.path('manager'));
      t.teardown(() => systemd.logOut());
      const home = lab.path('state');
      await succeed(['install', '-d', '-o', 'nobody', home]);
      // The unit as dpkg installed it, with its program's path under this root, and settings for a test.
      const unit = readFileSync(at('usr/lib/systemd/system/memcloud@.service'), 'utf8').replace(
        '=/usr/',
        `=${root}/usr/`,
      );
      const settings = `MEMCLOUD_HOME=${home} MEMCLOUD_HOST=127.0.0.1 MEMCLOUD_PORT=0 MEMCLOUD_MEMORY=8mb`;
      writeFileSync(
        join(systemd.ownUnits, 'memcloud@.service'),
        `${unit}[Service]\nEnvironment=${settings}\n`,
      );
      await systemd.logIn();
      await systemd.systemctl('start', UNIT);
      const memcli = (...args) => run([at('usr/bin/memcli'), ...args], { env: { MEMCLOUD_HOME: home } });
      await until('it stores a value', async () => (await memcli('set', 'k', 'v')).code === 0);
      const { MainPID } = await systemd.show(UNIT, 'MainPID');
      t.equal(await succeed(['ps', '-o', 'user=', '-p', MainPID]), 'nobody\n');
      await systemd.systemctl('stop', UNIT);
      t.strictSame(await systemd.show(UNIT, 'Result', 'SubState'), { Result: 'success', SubState: 'dead' });
    });

    await t.test('an enabled unit outlasts an upgrade, and a removal leaves no file', async (t) => {
      const enabled = at('etc/systemd/system/multi-user.target.wants');
      await succeed(['systemctl', `--root=${root}`, 'enable', UNIT]);
      t.match(await dpkg('--install', deb), { code: 0 });
      t.strictSame(readdirSync(enabled), [UNIT]);
      t.match(await dpkg('--purge', 'memcloud'), { code: 0 });
      t.strictSame(readdirSync(enabled), []);
      t.notOk(existsSync(at('usr')));
    });
  },
);
