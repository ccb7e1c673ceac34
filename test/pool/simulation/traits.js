// What a seed's pool and workload are like. Each feature is in only some seeds, which keeps a run short, and keeps one
// feature's excuses from hiding the bugs of another.

const MBIT_PER_S = 125;

export function traitsFor(dice, given) {
  const room = dice.weighted({ ample: 91, shortOfMemory: 3, allowances: 6 });
  const traits = {
    members: Number(dice.weighted({ 2: 3, 3: 6, 4: 4, 5: 3, 6: 1, 7: 1 })),
    usualDelayMs: dice.pick([1, 5, 30]),
    bytesPerMs: dice.pick([50, 1000]) * MBIT_PER_S,
    isShortOfMemory: room === 'shortOfMemory',
    hasAllowances: room === 'allowances',
    /** Whether a member may run an earlier release. */
    isMixed: dice.chance(0.2),
    hasLargeValues: dice.chance(0.12),
    hasSwaps: dice.chance(0.35),
    hasAccumulators: dice.chance(0.5),
    hasNearCaches: dice.chance(0.4),
    hasLoad: dice.chance(0.015) && room === 'ample',
    /** If it is given, it replaces the usual mix of faults. */
    faultWeights: undefined,
    ...given,
  };
  // In a tight pool, a copy may find no room.
  return { ...traits, isTight: traits.isShortOfMemory || traits.hasAllowances };
}
