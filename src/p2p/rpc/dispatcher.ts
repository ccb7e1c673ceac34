import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { BudgetName } from './call-options.js';

/** A synchronous result is encoded at once, so it may borrow its bytes. */
export type CallHandler = (args: never, from: string) => unknown;

/** Hands each call from a member to the handler that is registered for its method. */
export class Dispatcher {
  private readonly handlers = new Map<string, CallHandler>();
  private readonly budgets = new Map<string, BudgetName>();

  /** @param nodeName What this node is called in the error for a method that it does not have. */
  constructor(private readonly nodeName: string) {}

  register(method: string, handler: CallHandler, budget: BudgetName = 'leaf'): void {
    if (this.handlers.has(method)) throw new Error(`Two handlers were registered for ${method}.`);
    this.handlers.set(method, handler);
    this.budgets.set(method, budget);
  }

  /** The budget that a method is declared with. It decides whether an overloaded callee may make a call wait. */
  budgetOf(method: string): BudgetName {
    return this.budgets.get(method) ?? 'leaf';
  }

  dispatch(from: string, method: string, args: unknown): unknown {
    const handler = this.handlers.get(method);
    if (handler) return handler(args as never, from);
    throw badRequest(`${this.nodeName} does not know the call ${quote(method)}. Upgrade MemCloud there.`);
  }
}
