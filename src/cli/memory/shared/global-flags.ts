import { LOG_LEVELS } from '../../../memory/shared/log.js';
import type { Flags } from '../../kit/command.js';

export const GLOBAL_FLAGS: Flags = {
  config: { describe: 'The config file [default: ~/.config/agent-memory/config.toml]', aliases: ['c'] },
  'log-level': { describe: `${LOG_LEVELS.join(', ')} [default: info]`, aliases: ['l'] },
  endpoint: {
    describe: 'The daemon, such as http://[::1]:50051 [default: that of $MEMCLOUD_HOME]',
    aliases: ['e'],
  },
  'db-path': { describe: "The database's folder [default: memory/db in $MEMCLOUD_HOME]" },
};
