// What the tests of the near cache share.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { MemCloud } from 'memcloud';
import { launch, until } from '../../support/nodes.js';

const READER = fileURLToPath(new URL('reader.js', import.meta.url));

/** A client with a near cache of its own, which closes when the test ends. */
export function clientOf(t, node, options = {}) {
  const cloud = new MemCloud({ socket: node.socket, ...options });
  t.teardown(() => cloud.close());
  return cloud;
}

/** Reads a key, and says whether the near cache answered. */
export async function read(cloud, key) {
  const before = cloud.nearCacheStats().hits;
  const reading = cloud.get(key);
  const isHit = cloud.nearCacheStats().hits > before;
  return { isHit, text: (await reading)?.toString() ?? null };
}

/** Reads a key until the near cache answers, and resolves with that answer. */
export async function untilHit(cloud, key) {
  const hit = await until(`a read of ${key} is a hit`, async () => {
    const result = await read(cloud, key);
    return result.isHit && result;
  });
  return hit.text;
}

/** A process that reads one key in a tight loop, and checks each value against the last acknowledged write. */
export class Reader {
  #version = 0;

  static async start(t, lab, node, writer, key) {
    const reader = Object.assign(new Reader(), { key, floorPath: lab.path(`floor-${key}`) });
    writeFileSync(reader.floorPath, Buffer.alloc(1));
    await reader.write(writer);
    reader.child = launch([process.execPath, READER, node.socket, key, reader.floorPath]);
    reader.info = { pid: reader.child.pid };
    t.teardown(() => reader.child.kill('SIGKILL'));
    await reader.untilHit();
    return reader;
  }

  /** Writes the next version, and tells the reader as soon as it is acknowledged. A version fits in one byte. */
  async write({ cloud }) {
    await cloud.set(this.key, Buffer.of(++this.#version));
    writeFileSync(this.floorPath, Buffer.of(this.#version), { flag: 'r+' });
  }

  /** Resolves once the near cache has given the reader the last version. */
  untilHit() {
    const line = `hit ${this.#version}\n`;
    return until(`the reader prints ${line}`, () => this.child.soFar().stdout.includes(line));
  }

  /** Resolves with the reader's reports of stale values, or of its own failure. */
  async stop() {
    this.child.stdin.end();
    const { code, stderr } = await this.child.done;
    return code === 0 ? stderr : `It exited ${code}: ${stderr}`;
  }
}
