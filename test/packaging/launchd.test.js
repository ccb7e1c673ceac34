// No test runs launchd. This one reads the agent's file back with a real parser of property lists.
import t from 'tap';
import { Launchd } from '../../src/platform/services/launchd.ts';
import { run } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const TO_JSON = 'import json, plistlib, sys; json.dump(plistlib.loads(sys.stdin.buffer.read()), sys.stdout)';

t.test(
  'the property list holds paths and values as they were typed',
  needs({ programs: ['python3'] }),
  async (t) => {
    const text = ` R&D </string> ]]> -- "it's" 50% $HOME &amp; é\r\n`;
    const [command, env] = [[`/Users/${text}/memcloud`, 'memnode'], { MEMCLOUD_NAME: text, PATH: '/bin' }];
    const { stdout } = await run(['python3', '-c', TO_JSON], {
      input: new Launchd('memcloud').render({ command, env }),
    });
    t.strictSame(JSON.parse(stdout), {
      Label: 'memcloud',
      ProgramArguments: command,
      EnvironmentVariables: env,
      RunAtLoad: true,
      KeepAlive: { SuccessfulExit: false },
      ExitTimeOut: 600,
      ProcessType: 'Interactive',
    });
  },
);

t.test('text that XML cannot hold is refused', async (t) => {
  const render = () => new Launchd('memcloud').render({ command: ['/a\x1bb'], env: {} });
  t.throws(render, /"\/a\\u001bb" has a control character/);
});
