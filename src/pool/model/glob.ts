import { KiB } from '../../base/units.js';

export const MAX_PATTERN_BYTES = 1 * KiB;
const [STAR, ANY, OPEN, CLOSE, NOT, RANGE, ESCAPE] = Buffer.from('*?[]^-\\');

/** A `*`, or the bytes that one position accepts. */
type GlobStep = 'star' | ((byte: number) => boolean);

/** Compiles a Redis glob: `*`, `?`, `[a-c]`, `[^a]` and `\` to escape. It matches bytes, as Redis does. */
export function compileGlob(pattern: string | Uint8Array): (key: Uint8Array) => boolean {
  const steps = parse(Buffer.from(pattern));
  if (steps.length === 1 && steps[0] === 'star') return () => true;
  return (key) => {
    // On a mismatch only the latest star backtracks, so no pattern takes exponential time.
    let [step, at, afterStar, retryAt] = [0, 0, -1, 0];
    while (at < key.length) {
      const accepts = steps[step];
      if (accepts === 'star') [afterStar, retryAt] = [++step, at];
      else if (accepts?.(key[at] ?? 0)) [step, at] = [step + 1, at + 1];
      else if (afterStar >= 0) [step, at] = [afterStar, ++retryAt];
      else return false;
    }
    while (steps[step] === 'star') step++;
    return step === steps.length;
  };
}

function parse(pattern: Buffer): GlobStep[] {
  const steps: GlobStep[] = [];
  let at = 0;
  const take = (): number => pattern[at++] ?? 0;

  const parseSet = (): GlobStep => {
    const negated = pattern[at] === NOT;
    if (negated) at++;
    const members = new Uint8Array(256);
    while (at < pattern.length) {
      const first = take();
      if (first === ESCAPE && at < pattern.length) members[take()] = 1;
      else if (first === CLOSE) break;
      else if (pattern[at] === RANGE && at + 1 < pattern.length) {
        at++;
        const last = take();
        members.fill(1, Math.min(first, last), Math.max(first, last) + 1);
      } else members[first] = 1;
    }
    return (byte) => (members[byte] === 1) !== negated;
  };

  while (at < pattern.length) {
    const char = take();
    if (char === STAR) steps.push('star');
    else if (char === ANY) steps.push(() => true);
    else if (char === OPEN) steps.push(parseSet());
    else {
      const literal = char === ESCAPE && at < pattern.length ? take() : char;
      steps.push((byte) => byte === literal);
    }
  }
  return steps;
}
