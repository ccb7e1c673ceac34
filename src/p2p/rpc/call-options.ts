/**
 * Calls with the same channel and budget arrive in order, so a small call waits behind all the earlier calls of its
 * budget. Whatever is large, in either direction, therefore belongs on the bulk channel.
 */
export type ChannelName = 'control' | 'bulk';

/**
 * Each channel has a budget in bytes for each kind of call, and a call waits until its budget has room. The kinds are
 * kept apart so that no call can wait for room that is held by a call which depends on it.
 *
 * - `leaf`: its handler waits for no call that has a budget.
 * - `nested`: its handler may wait for `leaf` calls.
 * - `long`: its handler may run for minutes and make any call. It is charged only until the callee has started it.
 * - `none`: it never waits, and so its callers must bound their calls themselves, as heartbeats do.
 */
export type BudgetName = 'leaf' | 'nested' | 'long' | 'none';

export interface PeerCallOptions {
  /** The default is `control`. */
  readonly channel?: ChannelName;
  /** The default is `leaf`. */
  readonly budget?: BudgetName;
  /** The most that the reply is expected to take. The call costs this plus its own size. The default is small. */
  readonly replyBytes?: number;
  /** Lifts PEER_CALL_TIMEOUT_MS. The call still fails when the link closes. */
  readonly noTimeout?: boolean;
}
