// npm's `prepare`: builds dist/ before the package is packed, linked, or installed from a git URL.
import { existsSync } from 'node:fs';

const { env } = process;

// For a git URL, npm runs a second `npm install` in a temporary clone, and marks that one with this variable. It passes
// --global on (npm 11.19 does), so both write to one global folder at once, and what is left is a link to nowhere.
if (env._PACOTE_NO_PREPARE_ && (env.npm_config_global === 'true' || env.npm_config_location === 'global')) {
  console.error(`error: npm cannot build a git URL during a global install. Have it pack the URL first:
  npm install --global "$(npm pack --silent GIT_URL)"`);
  process.exit(1);
}

// What the build needs is installed here, wherever the package itself is going.
delete env.npm_config_global;
delete env.npm_config_location;

const omitsTools = existsSync('node_modules/.package-lock.json') && !existsSync('node_modules/typescript');
if (omitsTools && env.npm_command !== 'pack') console.error('Nothing is built without the dev dependencies.');
// setup.js may itself be what ran `npm ci`, so it is not run again from there.
else await import(env.npm_command === 'ci' ? '../scripts/build.js' : '../scripts/setup.js');
