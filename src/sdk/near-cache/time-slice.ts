import { setImmediate as nextTurn } from 'node:timers/promises';

/** The longest that a run of hits keeps the event loop from turning. */
const MAX_RUN_MS = 1;

/** A hit involves no I/O, so a loop that awaits only hits would starve the program's timers and sockets. */
export class TimeSlice {
  /** Set once the slice is used up. Hits must wait for it, and it resolves when the event loop has turned. */
  overrun: Promise<void> | undefined;
  private turn: Promise<void> | undefined;
  private endsAt = 0;

  recordHit(elapsed: number): void {
    if (!this.turn) this.begin(elapsed);
    else if (elapsed >= this.endsAt) this.overrun = this.turn;
  }

  private begin(elapsed: number): void {
    this.endsAt = elapsed + MAX_RUN_MS;
    this.turn = nextTurn().then(() => {
      this.turn = this.overrun = undefined;
    });
  }
}
