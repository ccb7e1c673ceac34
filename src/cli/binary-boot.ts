/**
 * The script that Node runs when the binary starts. It loads the program from V8's code cache, which Node can do too,
 * but with a warning whenever V8 declines the cache, as it does under a worker's heap limit.
 */
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { getRawAsset } from 'node:sea';
import { Script } from 'node:vm';
import { SCRIPT_NAME } from '../platform/script-name.js';

const asset = (name: string): Buffer => Buffer.from(getRawAsset(name) as ArrayBuffer);

const script = new Script(asset('main.js').toString(), {
  filename: SCRIPT_NAME,
  cachedData: asset('main.cache'),
});
// No file can exist below an executable's path, so `require` finds nothing relative to this name.
const filename = join(process.execPath, 'dist', 'main.js');
const main = script.runInThisContext() as (require: NodeJS.Require, filename: string) => void;
main(createRequire(filename), filename);
