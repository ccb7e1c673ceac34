/**
 * Settles which node downloads a file that several want at once. There is no arbiter, and so none to lose.
 *
 * A node takes a turn, asks all its neighbours, and downloads only after a round in which each said "none".
 * A node that is asked during its own turn holds the question until that turn is over, unless it is still
 * asking and the caller has the lower ID. Then it says "none", and its own round no longer counts:
 *
 *     B asks A    "none", as A does not want the file yet
 *     A asks B    "none", as A < B; B's round is void
 *     B asks A    held, until A has the file or has failed
 *
 * Waits lead only to a lower ID or to a download, so they form no cycle.
 */
import { deferred } from '../../base/async.js';

export interface Turn {
  state: 'asking' | 'overtaken' | 'downloading';
  readonly over: Promise<void>;
}

export class Turns {
  private readonly turns = new Map<string, Turn>();

  async during<T>(topic: string, state: Turn['state'], work: (turn: Turn) => Promise<T>): Promise<T> {
    const over = deferred();
    const turn = { state, over: over.promise };
    this.turns.set(topic, turn);
    try {
      return await work(turn);
    } finally {
      if (this.turns.get(topic) === turn) this.turns.delete(topic);
      over.resolve();
    }
  }

  /** A neighbour wants the same file. Gives the turn that it must wait for, if there is one. */
  contest(topic: string, hasLowerId: boolean): Turn | undefined {
    const turn = this.turns.get(topic);
    if (!turn || turn.state === 'downloading' || !hasLowerId) return turn;
    turn.state = 'overtaken';
    return undefined;
  }
}
