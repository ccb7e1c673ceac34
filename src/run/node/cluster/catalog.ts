import { ignore } from '../../../base/async.js';
import { MemCloudError, notFound } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { check } from '../model/deployment.js';
import * as records from '../model/record.js';
import { isDeleted, isNewer, type ServiceRecord, toWire } from '../model/record.js';
import type { RunHandlers } from './calls.js';
import type { Changes } from './changes.js';
import type { Peers } from './peers.js';
import type { Storage } from './storage.js';

export const MAX_SERVICES = 256;
/** How many tombstones are kept. They tell a member that was offline which services were deleted. */
const MAX_DELETED_SERVICES = 1024;

/** The records of the pool's services. Every member stores all of them, and the newer of two versions wins. */
export class ServiceCatalog {
  /** Called when a service that this node knew of is deleted. */
  onDeleted: (name: string) => void = ignore;
  private readonly records = new Map<string, ServiceRecord>();
  /** Whether records arrived while this node was a guest. Those stay in memory and are dropped when the visit ends. */
  private hasGuestRecords = false;

  constructor(
    private readonly storage: Storage,
    private readonly peers: Peers,
    private readonly changes: Changes,
  ) {
    this.load();
  }

  /** Returns the services that have not been deleted, sorted by name. */
  all(): ServiceRecord[] {
    return [...this.records.values()]
      .filter((record) => !isDeleted(record))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Returns the service's record, or an empty record if the service was deleted or never existed. */
  peek(name: string): ServiceRecord {
    return this.records.get(name) ?? records.emptyRecord(name);
  }

  get(name: string): ServiceRecord {
    const record = this.peek(name);
    if (!isDeleted(record)) return record;
    throw notFound(`There is no service ${quote(name)}. \`memrun ls\` lists them.`);
  }

  /** Applies a user's change, and resolves once the reachable members have it. */
  change(name: string, change: Partial<ServiceRecord>): Promise<void> {
    const record = this.peek(name);
    if (isDeleted(record) && this.all().length >= MAX_SERVICES)
      throw new MemCloudError('OVERLOADED', `A pool may have ${MAX_SERVICES} services. Delete one first.`);
    this.put(records.changed(record, this.peers.self, change));
    return this.broadcast(name);
  }

  /** Stores a record if it is newer than the local one, and then forwards it to the other members. */
  merge(record: ServiceRecord): void {
    if (this.put(record)) void this.broadcast(record.name);
  }

  /** Merges a record from another member. Its signatures are verified only if it is newer than the local one. */
  mergeWire(wire: unknown): void {
    const offered = check(records.version, wire, "A service's record");
    if (isNewer(offered, this.records.get(offered.name))) this.merge(records.fromWire(wire));
  }

  async broadcast(name: string): Promise<void> {
    await this.peers.gather(this.peers.others(), (member) => this.offer(member, [this.peek(name)]));
  }

  linked(member: string): void {
    if (this.records.size > 0) this.offer(member, [...this.records.values()]).catch(ignore);
  }

  endVisitIfOver(): void {
    if (!this.hasGuestRecords || this.peers.isGuest) return;
    this.hasGuestRecords = false;
    this.load();
    this.changes.note();
    for (const member of this.peers.others()) this.linked(member);
  }

  handlers(): RunHandlers<'offer' | 'record'> {
    return {
      offer: (versions) =>
        versions.filter((one) => isNewer(one, this.records.get(one.name))).map(({ name }) => name),
      record: (wire) => (this.mergeWire(wire), null),
    };
  }

  private async offer(member: string, offered: ServiceRecord[]): Promise<void> {
    if (this.peers.isGuest) return;
    const versions = offered.map(({ name, stamp, writer, step }) => ({ name, stamp, writer, step }));
    const wanted = await this.peers.call(member, 'offer', versions);
    await Promise.all(wanted.map((name) => this.peers.call(member, 'record', toWire(this.peek(name)))));
  }

  private put(record: ServiceRecord): boolean {
    const old = this.records.get(record.name);
    if (!isNewer(record, old)) return false;
    if (this.peers.isGuest) this.hasGuestRecords = true;
    else
      this.storage.write('REPLACE INTO services VALUES (?, ?)', record.name, JSON.stringify(toWire(record)));
    this.records.set(record.name, record);
    if (old && isDeleted(record)) this.onDeleted(record.name);
    this.forgetOldestDeleted();
    this.changes.note();
    // A tombstone that the limit evicts at once must not be forwarded, or it would circulate forever.
    return this.records.has(record.name);
  }

  private forgetOldestDeleted(): void {
    const deleted = [...this.records.values()].filter(isDeleted).sort((a, b) => b.stamp - a.stamp);
    for (const { name } of deleted.slice(MAX_DELETED_SERVICES)) {
      this.records.delete(name);
      if (!this.peers.isGuest) this.storage.write('DELETE FROM services WHERE name = ?', name);
    }
  }

  private load(): void {
    this.records.clear();
    for (const row of this.storage.read<{ name: string; record: string }>('SELECT * FROM services'))
      this.records.set(row.name, records.fromWire(JSON.parse(row.record)));
  }
}
