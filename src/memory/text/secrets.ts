/** Finds credentials by their shape. Every pattern takes linear time, and masking twice changes nothing more. */
import type { Event } from '../api/messages.js';
import { withoutColours } from './escapes.js';

const MASK = '[REDACTED]';

/** Tokens whose issuers give them a prefix. */
const TOKENS = [
  /sk-(?:ant|proj|svcacct|admin|or)-[\w-]{16,}/, // Anthropic, OpenAI, OpenRouter
  /sk-(?=[\w-]{0,40}[A-Z\d])[\w-]{20,}/,
  /[sr]k_(?:live|test)_\w{16,}|whsec_\w{24,}/, // Stripe
  /gh[pousr]_\w{20,}|github_pat_\w{20,}|glpat-[\w-]{20,}/,
  /(?:AKIA|ASIA)[A-Z\d]{16}\b/, // AWS
  /AIza[\w-]{35}|ya29\.[\w-]{20,}/, // Google
  /xox[abeprs]-[\w-]{10,}|xapp-[\w-]{10,}/, // Slack
  /(?:npm|hf|gsk)_[A-Za-z\d]{30,}|pypi-[\w-]{50,}/,
  /xai-[A-Za-z\d]{40,}|SG\.[\w-]{20,}\.[\w-]{20,}/, // xAI, SendGrid
  /mc1_[\w-]{20,}/, // An invite to a pool
  /eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*/, // JWT
];

const NAME = String.raw`(?:api[_-]?key|(?:access|secret|private)[_-]?key(?:[_-]?base)?|secret|token|passw(?:or)?d|passphrase)`;
const ASSIGNED = String.raw`${NAME}\\?["']?[ \t]{0,9}(?:=>|:=|[:=])[ \t]{0,9}`;
/** A character that can be part of a quoted value or a shell word. */
const WHOLE = String.raw`[^\s"'\x60“”\\]`;
/** Looks ahead for a value that has a digit and is not a variable, a placeholder or a mask. */
const SECRET_AHEAD = String.raw`(?![$<{[])(?=${WHOLE}{0,64}\d)`;

/** In each, the first group stays and the rest is masked. */
const PATTERNS = [
  // Output is often truncated, so a key with no END line is masked as far as its valid characters continue.
  /()-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----(?:(?:(?!-----)[^]){0,20000}-----END [A-Z ]{0,50}-----|[\w+/=\s\\→]*)/g,
  new RegExp(String.raw`((?<![\w-])|\\[nt]|^-)(?:${TOKENS.map(({ source }) => source).join('|')})`, 'gm'),
  /(\bauthorization\\?["']?[ \t]{0,9}[:=][ \t]{0,9}\\?["']?(?:bearer|basic|token)[ \t]{1,9})[\w.~+/=-]{8,}/gi,
  /(\bbearer[ \t]{1,9})(?=[\w.~+/=-]{0,40}\d|[\w.~+/=-]{24})[\w.~+/=-]{12,}/gi,
  /(:\/\/[^\s:/@]{0,100}:)[^\s/@[]{1,200}(?:@[\w!$%*+.^~-]{1,100}){0,3}(?=@)/g,
  // In quotes and in a shell command the end of a value is clear, so all of it is masked, whatever its punctuation.
  new RegExp(String.raw`(${ASSIGNED}\\?["'\x60“])${SECRET_AHEAD}${WHOLE}{8,512}(?=\\?["'\x60”])`, 'gi'),
  new RegExp(
    String.raw`((?:${NAME.toUpperCase()}|_PASS)=|--(?:[a-z]{1,20}-)?${NAME}[ =](?!-))${SECRET_AHEAD}${WHOLE}{8,}`,
    'g',
  ),
  // `token = next()` is code and `password: required` is prose. A secret has a digit, and is no call or path in an object.
  new RegExp(
    String.raw`(${ASSIGNED}\\?["']?)(?!\$)(?=[\w+/=~!@#$%^*-]{0,64}\d)[\w+/=~!@#$%^*-]{8,}(?![\w+/=~!@#$%^*(-]|\.\w)`,
    'gi',
  ),
];

/** A quick pre-check: every pattern needs one of these, and most text has none. */
const SUSPECT = /[-_=:]|bearer|AKIA|ASIA|AIza|ya29|eyJ|SG\./i;
const SECRET_NAME = new RegExp(`(?:${NAME}|authorization)$`, 'i');

/** A text that has secrets loses its colour codes too, since they can occur inside a secret. */
export function maskSecrets(text: string): string {
  if (!SUSPECT.test(text)) return text;
  const plain = withoutColours(text);
  const masked = PATTERNS.reduce((rest, pattern) => rest.replace(pattern, `$1${MASK}`), plain);
  return masked === plain ? text : masked;
}

export function withoutSecrets(event: Event): Event {
  const entries = Object.entries(event.metadata).map(
    ([key, value]) => [key, SECRET_NAME.test(key) ? MASK : maskSecrets(value)] as const,
  );
  return { ...event, text: maskSecrets(event.text), metadata: Object.fromEntries(entries) };
}
