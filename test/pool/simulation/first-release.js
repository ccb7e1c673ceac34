// Makes a simulated member speak as the first release does. It runs the present code, so only its calls are modelled.
import { knownCapabilities } from '../../../src/p2p/rpc/capabilities.ts';

export const FIRST_RELEASE = [...knownCapabilities()];

const [KIND, COPIES, REQUIRES_ALL_COPIES, IS_SPARE] = [2, 7, 9, 10];
const isBatchable = (entry) => entry[KIND] === 0 && entry[COPIES] === 2 && !entry[REQUIRES_ALL_COPIES];

/** Returns the network as a member without the later capabilities uses it. */
export function asEarlierRelease(network) {
  const { capabilities } = network.self;
  const narrowed = (member) => member && { ...member, capabilities };
  return {
    ...network,
    member: (id) => narrowed(network.member(id)),
    peers: () => network.peers().map(narrowed),
    call: (to, method, args, options) =>
      (capabilities.has('batched-writes') && callAsBatch(network, to, method, args, options)) ||
      network.call(to, method, args, options),
  };
}

/** Sends a plain write or its spare copy as a batch of one. Returns undefined for any other call. */
function callAsBatch(network, to, method, args, options) {
  if (!network.member(to)?.capabilities.has('batched-writes') || !args?.entry || !isBatchable(args.entry))
    return undefined;
  if (method === 'write' && !args.isRetry) {
    return network
      .call(to, 'writeMany', { writes: [[args.entry, args.operation]] }, options)
      .then(([answer]) => answer ?? network.call(to, method, args, options));
  }
  if (method !== 'keep' || !args.applied || !args.entry[IS_SPARE]) return undefined;
  const spares = [[args.entry, ...args.applied.slice(0, 2)]];
  return network.call(to, 'keepMany', { spares }, options).then(([answer]) => answer);
}
