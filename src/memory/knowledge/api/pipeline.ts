/** A list of steps that can be changed while it is in use. This file knows nothing about what the steps do. */
import { type Eventually, ignore } from '../../../base/async.js';
import { badRequest, messageOf } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';

export type StepConfig = Readonly<Record<string, unknown>>;

export interface StepContext {
  readonly pipeline: string;
  readonly revision: number;
  readonly stepId: string;
  readonly config: StepConfig;
  readonly signal: AbortSignal;
  /** Defers a write until every step has succeeded. All deferred writes then run in one transaction. */
  readonly onCommit: (write: () => void) => void;
}

export interface Step<State> {
  readonly id: string;
  /** The keys of the state that it reads, and those that it sets. */
  readonly requires?: readonly string[] | undefined;
  readonly produces?: readonly string[] | undefined;
  readonly config?: StepConfig | undefined;
  /** Throws on a config that `run` cannot work with. */
  readonly checkConfig?: ((config: StepConfig) => unknown) | undefined;
  /** Returns the next state, or nothing to go on with this one. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- so that a step needs no `return`
  readonly run: (state: State, context: StepContext) => Eventually<State | void>;
}

/** A `before` or `after` that throws fails the run. What `error` throws is dropped, so as not to hide the first error. */
export interface Hooks<State> {
  readonly before?: ((state: State, context: StepContext) => unknown) | undefined;
  readonly after?: ((state: State, context: StepContext) => unknown) | undefined;
  readonly error?: ((error: unknown, state: State, context: StepContext) => unknown) | undefined;
}

export interface Revision {
  revision: number;
  /** Such as `insert "log" before "categorize_items"`. */
  change: string;
  steps: { id: string; requires: string[]; produces: string[]; config: StepConfig }[];
}

/** Runs one revision of a pipeline, any number of times. It resolves with the final state and the deferred writes. */
export type Runner<State> = (
  first: Partial<State>,
  signal: AbortSignal,
) => Promise<{ state: State; writes: (() => void)[] }>;

type OwnStep<State> = Step<State> & Revision['steps'][number];

const OWED = ['response'];

const listed = (names: readonly string[]): string => names.map(quote).join(', ');

export class Pipeline<State extends Record<string, unknown>> {
  private readonly history: Revision[] = [];
  private readonly hooks = new Set<Hooks<State>>();
  private steps: readonly OwnStep<State>[] = [];

  /** @param given The keys that a run begins with. It must end with `response`. */
  constructor(
    private readonly name: string,
    private readonly given: readonly string[],
    steps: readonly Step<State>[],
  ) {
    this.revise('begin', steps.map(copyOf));
  }

  insert(side: 'before' | 'after', targetId: string, step: Step<State>): number {
    const steps = this.steps.toSpliced(this.indexOf(targetId) + Number(side === 'after'), 0, copyOf(step));
    return this.revise(`insert ${quote(step.id)} ${side} ${quote(targetId)}`, steps);
  }

  replace(targetId: string, step: Step<State>): number {
    const steps = this.steps.with(this.indexOf(targetId), copyOf(step));
    return this.revise(`replace ${quote(targetId)} with ${quote(step.id)}`, steps);
  }

  remove(targetId: string): number {
    return this.revise(`remove ${quote(targetId)}`, this.steps.toSpliced(this.indexOf(targetId), 1));
  }

  /** Merges `config` into a step's config. Keys that it does not have keep their values. */
  configure(targetId: string, config: StepConfig): number {
    const target = this.indexOf(targetId);
    const steps = this.steps.map((step, at) =>
      at === target ? copyOf({ ...step, config: { ...step.config, ...config } }) : step,
    );
    return this.revise(`configure ${quote(targetId)}`, steps);
  }

  revisions(): Revision[] {
    return this.history.map((revision) => ({ ...revision, steps: revision.steps.map(outlineOf) }));
  }

  /** Returns a function that removes the hooks. */
  addHooks(hooks: Hooks<State>): () => void {
    const own = { ...hooks };
    this.hooks.add(own);
    return () => void this.hooks.delete(own);
  }

  /** A snapshot of the steps and hooks, which later changes do not affect. */
  current(): Runner<State> {
    const [{ steps, name: pipeline }, revision, hooks] = [this, this.history.length, [...this.hooks]];
    return async (first, signal) => {
      const writes: (() => void)[] = [];
      const onCommit = (write: () => void): void => void writes.push(write);
      let state = first as State; // `revise` has seen to it that each step finds the keys that it requires.
      for (const step of steps) {
        const context = { pipeline, revision, stepId: step.id, config: step.config, signal, onCommit };
        state = await runStep(step, state, context, hooks);
      }
      demand(OWED, state, `The ${pipeline} pipeline ended without`);
      signal.throwIfAborted();
      return { state, writes };
    };
  }

  private indexOf(id: string): number {
    const ids = this.steps.map((step) => step.id);
    if (ids.includes(id)) return ids.indexOf(id);
    throw badRequest(`The ${this.name} pipeline has no step ${quote(id)}. Its steps are ${listed(ids)}.`);
  }

  private revise(change: string, steps: readonly OwnStep<State>[]): number {
    const flaw = this.flawIn(steps);
    if (flaw) throw badRequest(`Cannot ${change}: ${flaw} The ${this.name} pipeline is as it was.`);
    this.steps = steps;
    return this.history.push({ revision: this.history.length + 1, change, steps: steps.map(outlineOf) });
  }

  private flawIn(steps: readonly OwnStep<State>[]): string | undefined {
    const available = new Set(this.given);
    const lacking = (keys: readonly string[]): string => listed(keys.filter((key) => !available.has(key)));
    for (const step of steps) {
      const name = `step ${quote(step.id)}`;
      if (steps.find(({ id }) => id === step.id) !== step) return `there is a ${name} already.`;
      if (lacking(step.requires))
        return `${name} requires ${lacking(step.requires)}, which no step before it produces.`;
      try {
        step.checkConfig?.(step.config);
      } catch (error) {
        return `${name} does not take this config. ${messageOf(error)}`;
      }
      for (const key of step.produces) available.add(key);
    }
    return lacking(OWED) && `no step would produce ${lacking(OWED)}.`;
  }
}

function outlineOf(step: Omit<Step<never>, 'run'>): Revision['steps'][number] {
  const { id, requires = [], produces = [], config } = step;
  return { id, requires: [...requires], produces: [...produces], config: Object.freeze({ ...config }) };
}

/** So that a revision stays as it is when the caller changes the object. */
function copyOf<State>(step: Step<State>): OwnStep<State> {
  return { ...outlineOf(step), checkConfig: step.checkConfig?.bind(step), run: step.run.bind(step) };
}

async function runStep<State extends Record<string, unknown>>(
  step: OwnStep<State>,
  state: State,
  context: StepContext,
  hooks: readonly Hooks<State>[],
): Promise<State> {
  try {
    context.signal.throwIfAborted();
    for (const { before } of hooks) await before?.(state, context);
    demand(step.requires, state, `An earlier step dropped what step ${quote(step.id)} requires:`);
    const returned: unknown = await step.run(state, context);
    const next = (returned ?? state) as State;
    if (typeof next !== 'object')
      throw badRequest(`Step ${quote(step.id)} returned a ${typeof next}. Return the state, or nothing.`);
    demand(step.produces, next, `Step ${quote(step.id)} ended without what it produces:`);
    for (const { after } of hooks) await after?.(next, context);
    return next;
  } catch (error) {
    for (const hook of hooks)
      await new Promise((resolve) => resolve(hook.error?.(error, state, context))).catch(ignore);
    throw error;
  }
}

function demand(keys: readonly string[], state: Record<string, unknown>, complaint: string): void {
  const missing = keys.filter((key) => state[key] === undefined);
  if (missing.length > 0) throw badRequest(`${complaint} ${listed(missing)}.`);
}
