/** Finds credentials by their shape. Every pattern takes linear time, and masking twice changes nothing more. */
import type { Event } from '../api/messages.js';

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
  /mc1_[\w-]{20,}/, // An invite to a pool
  /eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*/, // JWT
];

const NAME = String.raw`(?:api[_-]?key|(?:access|secret|private)[_-]?key|secret|token|passw(?:or)?d)`;

/** In each, the first group stays and the rest is masked. */
const PATTERNS = [
  // Output is often cut short, so a key with no end reaches as far as its alphabet does.
  /()-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----(?:(?:(?!-----)[^]){0,20000}-----END [A-Z ]{0,50}-----|[\w+/=\s\\→]*)/g,
  new RegExp(String.raw`((?<![\w-])|\\[nt])(?:${TOKENS.map(({ source }) => source).join('|')})`, 'g'),
  /(\bauthorization\\?["']?[ \t]{0,9}[:=][ \t]{0,9}\\?["']?(?:bearer|basic|token)[ \t]{1,9})[\w.~+/=-]{8,}/gi,
  /(\bbearer[ \t]{1,9})(?=[\w.~+/=-]{0,40}\d|[\w.~+/=-]{24})[\w.~+/=-]{12,}/gi,
  /(:\/\/[^\s:/@]{0,100}:)[^\s/@[]{1,200}(?=@)/g,
  // `token = next()` is code and `password: required` is prose. A secret has a digit, and is no call or path in an object.
  new RegExp(
    String.raw`(${NAME}\\?["']?[ \t]{0,9}[:=][ \t]{0,9}\\?["']?)(?=[\w+/=~!@#%^*-]{0,64}\d)[\w+/=~!@#%^*-]{8,}(?![\w+/=~!@#%^*(-]|\.\w)`,
    'gi',
  ),
];

/** Each pattern needs one of these, and most text has none. */
const SUSPECT = /[-_=:]|bearer|AKIA|ASIA|AIza|ya29|eyJ/i;
const SECRET_NAME = new RegExp(`(?:${NAME}|authorization)$`, 'i');

export function maskSecrets(text: string): string {
  if (!SUSPECT.test(text)) return text;
  return PATTERNS.reduce((masked, pattern) => masked.replace(pattern, `$1${MASK}`), text);
}

export function withoutSecrets(event: Event): Event {
  const entries = Object.entries(event.metadata).map(
    ([key, value]) => [key, SECRET_NAME.test(key) ? MASK : maskSecrets(value)] as const,
  );
  return { ...event, text: maskSecrets(event.text), metadata: Object.fromEntries(entries) };
}
