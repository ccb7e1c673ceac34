/**
 * The optional parts of the peer protocol. Each member announces its capabilities when a link opens, and a member
 * uses one only towards those that announced it. A name never changes its meaning, and is never reused.
 */
export const CAPABILITIES = [
  /** It handles `directKeys`, and TLS on its port. A link to a member without it stays on libp2p. */
  'direct-link',
  /** Its calls keep to the link's budgets. A member without it has fewer of its calls run at once. */
  'call-budgets',
  /** It handles the pool's `writeMany` and `putCopies`, which only the first release sends. */
  'batched-writes',
  /** It handles `figures.tell`. A member without it is shown with its memory use alone. */
  'member-reports',
  /** It handles the pool's `readBatch`, `writeBatch` and `changeBatch`, and performs modifications as a primary. */
  'batched-operations',
  /** It grants leases and sends invalidations. While a linked member lacks it, clients cache nothing. */
  'near-cache',
] as const;

export type Capability = (typeof CAPABILITIES)[number];

/** The first release announces nothing, and has these. The list never changes. */
const FIRST_RELEASE: readonly Capability[] = ['batched-writes', 'member-reports'];

/** The capabilities in an announcement that this release knows. */
export function knownCapabilities(announced: readonly string[] = FIRST_RELEASE): ReadonlySet<Capability> {
  return new Set(CAPABILITIES.filter((name) => announced.includes(name)));
}
