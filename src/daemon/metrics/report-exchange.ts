import { ignore } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import type { Network } from '../../p2p/rpc/network.js';
import { type Testimony, testimony } from './member-report.js';

/** A member's report is no longer shown once it is this old. */
const FIGURES_FRESH_MS = 2.5 * SECOND;

const SCOPE = 'figures';

/**
 * Asks the members for their figures, and answers when they ask. A member has one question outstanding at most,
 * and an answer that comes too late for one overview serves the next.
 */
export class Survey {
  private readonly questions = new Map<string, Promise<void>>();
  private readonly answers = new Map<string, { testimony: Testimony; at: number }>();

  /** It must be made before the first link is. */
  constructor(
    private readonly network: Network,
    private readonly own: () => Testimony,
  ) {
    network.listen({ answer: own, linked: ignore, unlinked: (id) => this.answers.delete(id) }, SCOPE);
  }

  /** Resolves once every member in reach has answered, or has gone. */
  async refresh(): Promise<void> {
    await Promise.all(this.network.peers().map(({ id }) => this.questions.get(id) ?? this.ask(id)));
  }

  /** What a member said last, unless that was too long ago. */
  latest(member: string): Testimony | undefined {
    if (member === this.network.self.id) return this.own();
    const answer = this.answers.get(member);
    return answer && performance.now() - answer.at < FIGURES_FRESH_MS ? answer.testimony : undefined;
  }

  private ask(member: string): Promise<void> {
    const question = this.hear(member)
      .then(
        (said) => void this.answers.set(member, { testimony: testimony.parse(said), at: performance.now() }),
      )
      .catch(ignore) // The member is shown without figures.
      .finally(() => this.questions.delete(member));
    this.questions.set(member, question);
    return question;
  }

  private async hear(member: string): Promise<unknown> {
    const { network } = this;
    try {
      return await network.call(member, 'control', `${SCOPE}.tell`, null);
    } catch (error) {
      if (codeOf(error) !== 'BAD_REQUEST') throw error;
      // It does not know the call. The pool's own has its limit and its use, under the same names.
      return network.call(member, 'control', 'usage', { writer: network.self.id });
    }
  }
}
