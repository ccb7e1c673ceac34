import { writeFileSync } from 'node:fs';
import t from 'tap';
import { resolveSettings } from '../../src/daemon/config/settings.ts';
import { Lab, MiB } from '../support/nodes.js';

const path = Lab.of(t).path('config.toml');

function settingsOf(config, env = {}, flags = {}) {
  writeFileSync(path, config);
  return resolveSettings(flags, env, path);
}

t.test('config.toml means the same however it is spelled and saved', async (t) => {
  const plain = 'version = 1\nname = "Büro"\nmemory = "64mb"\nrpc-port = 7070\nmdns = false\n';
  const expected = { name: 'Büro', memory: 64 * MiB, 'rpc-port': 7070, mdns: false };
  for (const config of [
    plain,
    `\ufeff${plain.replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff${plain}`, 'utf16le').swap16(),
    'Version = "1"\nNAME = " Büro "\ntotalMemory = "64 MiB"\nrpc_port = "7070"\nno-mdns = "Yes"',
  ]) {
    t.hasStrict(settingsOf(config), expected);
  }
});

t.test('a mistake in config.toml is named, never passed over', async (t) => {
  for (const [config, cause] of [
    ['memroy = "1gb"', /"memroy" is not a setting/],
    ['[node]\nport = 1', /"node" is not a setting. The settings go at the top/],
    ['memory = 8', /memory: 8 B is less than a node needs/],
    ['name = 1.10', /name: Give it one value, in quotes/],
    ['port = [1, 2]', /port: Give it one value/],
    ['port = 1\nPort = 2', /set twice/],
    ['\nname = “desk”', /line 2: .*straight quotes/s],
    ['version = 2', /Upgrade it/],
    [Buffer.from('name = "Büro"', 'latin1'), /save it as UTF-8/],
  ]) {
    t.throws(() => settingsOf(config), { code: 'BAD_REQUEST', message: cause });
  }
});

t.test('a switch is overridden in either spelling, and an empty variable is unset', async (t) => {
  t.equal(settingsOf('mdns = true', { MEMCLOUD_NO_MDNS: '1' }).mdns, false);
  t.equal(settingsOf('', { MEMCLOUD_NO_MDNS: '1' }, { mdns: 'true' }).mdns, true);
  t.equal(settingsOf('port = 5', { MEMCLOUD_PORT: '' }).port, 5);
});

t.test('accept-services is off, everyone, or a list, however it is written', async (t) => {
  const accepted = (...args) => settingsOf(...args)['accept-services'];
  t.same(accepted(''), []);
  t.equal(accepted('accept-services = true'), 'all');
  t.same(accepted('accept_services = ["laptop", "old mini"]'), ['laptop', 'old mini']);
  t.same(accepted('accept-services = ["on"]'), ['on'], 'a member may be called "on"');
  t.same(accepted('', { MEMCLOUD_ACCEPT_SERVICES: ' laptop , mini' }), ['laptop', 'mini']);
  t.same(accepted('accept-services = true', { MEMCLOUD_ACCEPT_SERVICES: 'No' }), []);
});
