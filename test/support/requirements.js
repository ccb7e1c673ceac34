import { spawnSync } from 'node:child_process';

const isInstalled = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
const isInHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: new URL('.', import.meta.url) })
    .status === 0;

/** Options for a test that needs root, system programs or git history. Without them it skips, but never in CI. */
export function needs({ root = false, linux = root, programs = [], commits = [] }) {
  const lacking = [
    ...(linux && process.platform !== 'linux' ? ['Linux'] : []),
    ...(root && process.getuid?.() !== 0 ? ['root'] : []),
    ...programs.filter((program) => !isInstalled(program)),
    ...commits
      .filter((commit) => !isInHistory(commit))
      .map((commit) => `a git clone whose history has ${commit}`),
  ];
  return { skip: lacking.length > 0 && !process.env.CI && `needs ${lacking.join(', ')}` };
}
