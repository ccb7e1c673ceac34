import { MINUTE } from '../../base/units.js';
import type { Greeting } from '../membership/messages.js';
import type { Endpoint } from '../transport/addresses.js';

export const MAX_JOIN_REQUESTS = 32;
export const JOIN_REQUEST_TTL_MS = 10 * MINUTE;

/** A device that would join, and that this node's user has not answered. */
export interface Request {
  readonly id: string;
  readonly name: string;
  readonly at: Endpoint;
  readonly brings: Greeting['brings'];
  readonly createdAt: number;
  readonly seenAt: number;
}

export class Requests {
  private readonly requests = new Map<string, Request>();

  constructor(private readonly now: () => number) {}

  list(): Request[] {
    for (const { id, seenAt } of this.requests.values()) {
      if (this.now() - seenAt >= JOIN_REQUEST_TTL_MS) this.requests.delete(id);
    }
    return [...this.requests.values()];
  }

  /** Keys cost nothing, so when the list is full the machine with the most requests gives one up to another. */
  add(request: Omit<Request, 'createdAt' | 'seenAt'>): 'new' | 'renewed' | 'full' {
    const all = this.list();
    const old = this.requests.get(request.id);
    if (!old && all.length >= MAX_JOIN_REQUESTS) {
      const from = (host: string): Request[] => all.filter(({ at }) => at.host === host);
      const crowd = all.map(({ at }) => from(at.host)).reduce((a, b) => (b.length > a.length ? b : a));
      if (!crowd[0] || crowd.length <= from(request.at.host).length + 1) return 'full';
      this.requests.delete(crowd[0].id);
    }
    this.requests.set(request.id, {
      ...request,
      createdAt: old?.createdAt ?? this.now(),
      seenAt: this.now(),
    });
    return old ? 'renewed' : 'new';
  }

  delete(id: string): void {
    this.requests.delete(id);
  }
}
