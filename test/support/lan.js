// Machines on a LAN, for tests: network namespaces on a bridge, with no default route and no way out.
import { randomBytes } from 'node:crypto';
import { Lab, launch, linked, run } from './nodes.js';
import { needs } from './requirements.js';

/** Options for a test that uses a `Lan`, and perhaps further programs. */
export const needsLan = (...programs) => needs({ root: true, programs: ['ip', 'nft', ...programs] });

async function must(command, input) {
  const { code, stdout, stderr } = await run(command, { input });
  if (code !== 0) throw new Error(`${command.join(' ')} exited ${code}: ${stderr}`);
  return stdout;
}

class Namespace {
  programs = [];

  constructor(namespace) {
    this.namespace = namespace;
    this.prefix = ['ip', 'netns', 'exec', namespace];
  }

  /** Runs `ip` commands here. */
  ip(...lines) {
    return must(['ip', '-n', this.namespace, '-batch', '-'], `${lines.join('\n')}\n`);
  }

  nft(script) {
    return must([...this.prefix, 'nft', '-f', '-'], script);
  }

  /** Starts a program here, which ends with the LAN at the latest. */
  launch(command) {
    const program = launch([...this.prefix, ...command]);
    this.programs.push(program);
    return program;
  }
}

/** One machine. Its interface on the LAN is eth0. */
export class Host extends Namespace {
  constructor(lan, name, number) {
    super(`${lan.namespace}-${number}`);
    Object.assign(this, { lan, name, port: `port${number}`, address: `10.77.0.${number}` });
  }

  /** A node that is not started yet. It has the machine's name, and listens on all of its interfaces. */
  node(name = this.name, env = {}) {
    const node = this.lan.lab.node(name, { prefix: this.prefix, env: { MEMCLOUD_HOST: '0.0.0.0', ...env } });
    return Object.assign(node, { host: this });
  }

  async addInterface() {
    await this.lan.ip(
      `link add ${this.port} type veth peer name eth0 netns ${this.namespace}`,
      `link set ${this.port} master br0 up`,
    );
    await this.ip(`address add ${this.address}/24 dev eth0`, 'link set eth0 up', 'link set lo up');
  }

  removeInterface() {
    return this.ip('link delete eth0');
  }

  /** An interface on which packets vanish, like a VPN's or a Docker bridge's. */
  addDeadEnd(name, cidr) {
    return this.ip(
      `link add ${name} type veth peer name ${name}-end`,
      `address add ${cidr} dev ${name}`,
      `link set ${name} arp off up`,
      `link set ${name}-end up`,
    );
  }

  linkDown() {
    return this.ip('link set eth0 down');
  }

  linkUp() {
    return this.ip('link set eth0 up');
  }

  /** Limits what it sends to a rate such as `4mbit`. It needs `tc`. */
  throttle(rate, burst = '32kb') {
    return must([
      ...this.prefix,
      'tc',
      ...`qdisc add dev eth0 root tbf rate ${rate} burst ${burst} latency 50ms`.split(' '),
    ]);
  }

  /** Picks an address that no machine has had, for the next `addInterface`. */
  takeNewAddress() {
    this.address = `10.77.0.${++this.lan.lastNumber}`;
  }

  /** Moves to a new address, as after a new DHCP lease. */
  changeAddress() {
    this.takeNewAddress();
    return this.ip('address flush dev eth0', `address add ${this.address}/24 dev eth0`);
  }
}

/** The bridge, in a namespace of its own. `close` ends the nodes, and removes every namespace. */
export class Lan extends Namespace {
  lab = new Lab();
  hosts = [];
  lastNumber = 0;

  static async create() {
    const lan = new Lan(`memcloud-${randomBytes(4).toString('hex')}`);
    await must(['ip', 'netns', 'add', lan.namespace]);
    await lan.ip('link add br0 type bridge mcast_snooping 0', 'link set br0 up');
    return lan;
  }

  /** Closes by itself when a tap test ends. */
  static async of(t) {
    const lan = await Lan.create();
    t.teardown(() => lan.close());
    return lan;
  }

  async host(name) {
    const host = new Host(this, name, ++this.lastNumber);
    await must(['ip', 'netns', 'add', host.namespace]);
    this.hosts.push(host);
    await host.addInterface();
    return host;
  }

  /** Starts a node on a machine of its own, which is `node.host`. */
  async start(name, ...flags) {
    return (await this.host(name)).node().start(flags);
  }

  /** Starts a node for each name, and returns them once all are linked. */
  async pool(names, ...flags) {
    const nodes = await Promise.all(names.map((name) => this.start(name, ...flags)));
    for (const node of nodes.slice(1)) await node.join(nodes[0]);
    await linked(nodes);
    return nodes;
  }

  /** Silently drops all that passes between machines of different sides. A side lists hosts or nodes. */
  split(...sides) {
    const ports = (side) => `{ ${side.map((one) => `"${(one.host ?? one).port}"`).join(', ')} }`;
    const rules = sides.flatMap((from) =>
      sides.filter((to) => to !== from).map((to) => `iifname ${ports(from)} oifname ${ports(to)} drop;`),
    );
    const hook = 'type filter hook forward priority 0;';
    return this.nft(`table bridge faults { chain between { ${hook} ${rules.join(' ')} }; }\n`);
  }

  /** Keeps two machines from each other. Both still reach all others. */
  cut(one, other) {
    return this.split([one], [other]);
  }

  /** Undoes every `split` and `cut`. */
  heal() {
    return this.nft('flush ruleset\n');
  }

  async close() {
    const all = [...this.hosts, this];
    for (const program of all.flatMap(({ programs }) => programs)) program.kill('SIGKILL');
    await this.lab.close();
    for (const { namespace } of all) await must(['ip', 'netns', 'delete', namespace]);
  }
}
