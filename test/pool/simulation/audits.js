// What must hold of a pool that has been calm for a while. Each function throws `Broken` if it does not.
import { MemCloudError } from '../../../src/base/errors.ts';
import { copiesIn, decodeManifest, wholeOf } from '../../../src/pool/model/manifest.ts';
import { idRef, keyRef } from '../../../src/protocol/ref.ts';
import { describe } from './history.js';

export class Broken extends Error {}

export function auditLimits(runs) {
  for (const { boot, store, machine } of runs) {
    const { ledger } = store;
    if (ledger.usedBytes > ledger.capacityBytes) throw new Broken(`${boot} is over its memory.`);
    for (const [writer, bytes] of machine.allowances) {
      if (ledger.accountOf(writer).usedBytes > bytes)
        throw new Broken(`${writer} is over its allowance on ${boot}.`);
    }
  }
}

/** Every member reads the same value of each key, and a counter or a log still has the settings that it was given. */
export async function auditAgreement(runs, { history, registers, accumulators }) {
  const agreed = async (key, isFleeting) => {
    const reads = await Promise.all(runs.map((run) => history.read(run, key)));
    const versionOf = ({ saw }) => String([saw].flat().map((write) => write?.number));
    const [seen, other] = [...new Map(reads.map((read) => [versionOf(read), read])).values()];
    if (!other || isFleeting(seen) || isFleeting(other)) return seen;
    throw new Broken(`${describe(seen)} and ${describe(other)} disagree.`);
  };
  const mayVanish = ({ saw }) => saw?.mode === 'cache' || saw?.ttlMs !== undefined;
  await Promise.all([
    ...registers.keys.map((key) => agreed(key, mayVanish)),
    ...accumulators.all.map(async (accumulator) => {
      const { key, settings, expiry, writes } = accumulator;
      const { saw } = await agreed(key, () => expiry || settings.mode === 'cache');
      if (saw?.includes(writes[0])) await auditSettings(runs[0], accumulator);
    }),
  ]);
}

async function auditSettings(run, { key, settings }) {
  const found = await run
    .serve((pool) => pool.inspect(keyRef(key)))
    .catch((error) => (error instanceof MemCloudError ? undefined : Promise.reject(error)));
  if (!found) return;
  const { mode, copies, target, ttlMs } = settings;
  const kept = {
    mode: found.mode === mode,
    copies: found.wantedCopies === copies,
    target: target === undefined || found.holders.every((name) => name === target),
    TTL: ttlMs === undefined || found.ttlMs !== null,
  };
  const dropped = Object.keys(kept).filter((name) => !kept[name]);
  if (dropped.length > 0) throw new Broken(`The value of ${key} did not keep its ${dropped.join(' and ')}.`);
}

/** Long after the last fault, each member holds what is due and nothing else. */
export function auditStores(runs, keys, isTight) {
  for (const key of keys) {
    const copies = runs.flatMap(({ store }) => store.entries.peek(keyRef(key)) ?? []);
    const [entry] = copies;
    if (entry?.kind === 'tombstone') throw new Broken(`The tombstone of ${key} was not collected.`);
    if (!entry) continue;
    const parts = runs.flatMap(({ name, store }) =>
      [...store.parts.all()].map((part) => ({ ...part, member: name })),
    );
    const manifest = entry.kind === 'manifest' && decodeManifest(entry.value);
    const counts = [[copies.length, entry.copies]];
    if (manifest)
      counts.push([
        copiesIn(
          wholeOf(manifest),
          parts.filter(({ valueId }) => valueId === manifest.valueId),
        ),
        manifest.copies,
      ]);
    for (const [count, due] of counts) {
      const isRight = count === due || (count < due && (entry.mode === 'cache' || (isTight && count > 0)));
      if (!isRight) throw new Broken(`${key} has ${count} copies, and should have ${due}.`);
    }
  }
  for (const { boot, store } of runs) {
    for (const { id, owner, valueId } of store.parts.all()) {
      const entries = runs.flatMap((run) => run.store.entries.peek(idRef(owner)) ?? []);
      const isListed = entries.some(
        ({ kind, value }) => kind === 'manifest' && decodeManifest(value).valueId === valueId,
      );
      if (!isListed) throw new Broken(`Part ${id} on ${boot} is an orphan.`);
    }
    const isEmpty = store.entries.table.count + store.parts.table.count === 0;
    if (isEmpty && store.ledger.usedBytes !== 0)
      throw new Broken(`${boot} holds nothing, and has room set aside.`);
  }
}
