export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** The memory daemon's log. It records calls, jobs and failures, and never the text of an event. */
export type MemoryLog = Record<LogLevel, (message: string) => void>;

export function logFrom(least: LogLevel, write: (level: LogLevel, message: string) => void): MemoryLog {
  const writer = (level: LogLevel) => (message: string) => {
    if (LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(least)) write(level, message);
  };
  return Object.fromEntries(LOG_LEVELS.map((level) => [level, writer(level)])) as MemoryLog;
}
