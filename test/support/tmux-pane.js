import { randomUUID } from 'node:crypto';
import { PATH_WITH_PROGRAMS, run, until } from './nodes.js';

/** Runs a shell line on a real terminal, in a tmux server of its own. It prints `exit N` when it ends. */
export async function onTerminal(t, lab, node, line) {
  const socket = lab.path(randomUUID().slice(0, 8));
  const env = { ...node.env, PATH: PATH_WITH_PROGRAMS };
  const tmux = (...args) => run(['tmux', '-u', '-f', '/dev/null', '-S', socket, ...args], { env });
  t.teardown(() => tmux('kill-server'));
  const script = `trap : INT; ${line}; echo "exit $?"; exec cat`;
  await tmux('new-session', '-d', '-x', '120', '-y', '30', 'bash', '-c', script);
  return {
    press: (...keys) => tmux('send-keys', ...keys),
    /** Resolves with the screen once it matches. */
    shows: (pattern) =>
      until(`the terminal shows ${pattern}`, async () => {
        const { stdout } = await tmux('capture-pane', '-p');
        return pattern.test(stdout) && stdout.trimEnd();
      }),
  };
}
