import { MINUTE } from '../../base/units.js';
import type { Hello } from '../membership/messages.js';
import type { HostPort } from '../transport/addresses.js';

export const MAX_JOIN_REQUESTS = 32;
export const JOIN_REQUEST_TTL_MS = 10 * MINUTE;

/** A device that wants to pair, and that the local user has not answered yet. */
export interface IncomingRequest {
  readonly id: string;
  readonly name: string;
  readonly at: HostPort;
  readonly brings: Hello['brings'];
  readonly createdAt: number;
  readonly seenAt: number;
}

export class IncomingRequests {
  private readonly requests = new Map<string, IncomingRequest>();

  constructor(private readonly now: () => number) {}

  list(): IncomingRequest[] {
    for (const { id, seenAt } of this.requests.values()) {
      if (this.now() - seenAt >= JOIN_REQUEST_TTL_MS) this.requests.delete(id);
    }
    return [...this.requests.values()];
  }

  /**
   * Anyone can generate any number of keys. So when the list is full, the IP address with the most requests loses its
   * oldest one to make room for another address.
   */
  add(request: Omit<IncomingRequest, 'createdAt' | 'seenAt'>): 'new' | 'renewed' | 'full' {
    const all = this.list();
    const old = this.requests.get(request.id);
    if (!old && all.length >= MAX_JOIN_REQUESTS) {
      const from = (host: string): IncomingRequest[] => all.filter(({ at }) => at.host === host);
      const crowd = all.map(({ at }) => from(at.host)).reduce((a, b) => (b.length > a.length ? b : a));
      if (!crowd[0] || crowd.length <= from(request.at.host).length + 1) return 'full';
      this.requests.delete(crowd[0].id);
    }
    const seenAt = this.now();
    this.requests.set(request.id, { ...request, createdAt: old?.createdAt ?? seenAt, seenAt });
    return old ? 'renewed' : 'new';
  }

  delete(id: string): void {
    this.requests.delete(id);
  }
}
