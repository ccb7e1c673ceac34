// Random Redis commands, right and wrong, over few enough keys that they keep meeting.
const KEYS = ['a', 'b', 'n', 'key:1', 'key:2', '', 'with space', '\x00\xff\r\n', 'A'];
const NUMBERS = [
  '0',
  '1',
  '-1',
  '2',
  '5',
  '-3',
  '100',
  '-100',
  '9223372036854775807',
  '-9223372036854775808',
];
const NOT_NUMBERS = ['', 'x', '1.5', ' 1', '1 ', '+1', '01', '-0', '1e3', '9223372036854775808'];
const TEXTS = ['', 'v', 'hello world', '\x00\x80\xff\r\n$3', 'x'.repeat(300)];
const PATTERNS = [
  '*',
  'a',
  '?',
  'key:*',
  'key:[12]',
  'key:[^1]',
  '[a-b]',
  '*\xff*',
  'with\\ space',
  '[',
  'A*',
];
/** The first of January 2100. */
const FAR_SECONDS = 4_102_444_800;

/**
 * Returns a function that gives the next command, as its words. A lifetime is over at once or lasts for days, so
 * that no reply depends on when a server got to it. Each is longer or shorter than any other by minutes at least.
 */
export function commandMaker(dice) {
  const key = () => dice.pick(KEYS);
  const number = () => dice.pick(dice.chance(0.85) ? NUMBERS : NOT_NUMBERS);
  const value = () => (dice.chance(0.5) ? number() : dice.pick(TEXTS));
  const some = (most, make) => Array.from({ length: dice.between(0, most) }, make).flat();
  const anyCase = (word) => dice.pick([word, word.toUpperCase(), word[0].toUpperCase() + word.slice(1)]);

  const lifetimes = new Set();
  const time = (perSecond, from) => {
    if (dice.chance(0.2)) return dice.pick(['0', '-1', '-9223372036854775808', ...NOT_NUMBERS]);
    if (dice.chance(0.05)) return from > 0 ? '1' : '9223372036854775807';
    let seconds;
    do seconds = 1000 * dice.between(100, 1_000_000);
    while (lifetimes.has(seconds));
    lifetimes.add(seconds);
    return String((from + seconds) * perSecond);
  };
  const times = {
    ex: () => time(1, 0),
    px: () => time(1000, 0),
    exat: () => time(1, FAR_SECONDS),
    pxat: () => time(1000, FAR_SECONDS),
  };
  const option = (...switches) => {
    const name = dice.pick([...switches, ...Object.keys(times), ...(dice.chance(0.2) ? ['bogus'] : [])]);
    return times[name] ? [anyCase(name), times[name]()] : [anyCase(name)];
  };
  const conditions = () => some(2, () => anyCase(dice.pick(['nx', 'xx', 'gt', 'lt', 'gt', 'lt', 'bogus'])));
  const onKey = () => [key()];
  const onKeys = () => [key(), ...some(3, key)];
  const withValue = () => [key(), value()];

  const commands = {
    set: () => [...withValue(), ...some(3, () => option('nx', 'xx', 'get', 'keepttl', 'persist'))],
    setex: () => [key(), times.ex(), value()],
    psetex: () => [key(), times.px(), value()],
    getex: () => [key(), ...some(2, () => option('persist', 'persist', 'nx'))],
    mset: () => [...withValue(), ...some(3, withValue)],
    getrange: () => [key(), number(), number()],
    incrby: () => [key(), number()],
    decrby: () => [key(), number()],
    expire: () => [key(), times.ex(), ...conditions()],
    pexpire: () => [key(), times.px(), ...conditions()],
    expireat: () => [key(), times.exat(), ...conditions()],
    pexpireat: () => [key(), times.pxat(), ...conditions()],
    keys: () => [dice.pick(PATTERNS)],
    ping: () => some(1, value),
    echo: () => [value()],
    select: () => [dice.pick(['0', 'x', '00'])],
    client: () => dice.pick([['getname'], ['setname', value()], ['SETNAME']]),
    flushdb: () => some(1, () => dice.pick(['sync', 'ASYNC', 'bogus', 'bogus'])),
    flushall: () => some(2, () => dice.pick(['sync', 'bogus'])),
  };
  for (const name of ['setnx', 'getset', 'append']) commands[name] = withValue;
  for (const name of ['mget', 'del', 'unlink', 'exists']) commands[name] = onKeys;
  for (const name of ['get', 'getdel', 'strlen', 'incr', 'decr', 'persist', 'ttl', 'pttl', 'type'])
    commands[name] = onKey;
  for (const name of ['dbsize', 'multi', 'exec', 'discard']) commands[name] = () => [];

  const weights = Object.fromEntries(Object.keys(commands).map((name) => [name, 10]));
  Object.assign(weights, { set: 60, get: 30, exec: 30, keys: 2, dbsize: 2, flushdb: 1, flushall: 1 });
  return () => {
    const name = dice.weighted(weights);
    const words = [anyCase(name), ...commands[name]()];
    if (dice.chance(0.02)) return [...words, number()];
    return dice.chance(0.02) && words.length > 1 ? words.slice(0, -1) : words;
  };
}
