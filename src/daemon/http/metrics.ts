/** `GET /metrics`. Nothing is kept for it: each scrape builds a registry from an overview and the node's meters. */
import { AggregatorRegistry, Counter, Gauge, type Registry } from 'prom-client';
import type {
  Counters,
  MemberFigures,
  MemberOverview,
  Overview,
  ServiceOverview,
} from '../../protocol/overview.js';
import type { WorkerState } from '../../protocol/services.js';
import type { HandlerDeps } from '../handlers/handler.js';
import { overview } from '../handlers/overview.js';
import type { Activity } from '../metrics/activity.js';
import type { Histogram } from '../metrics/histogram.js';
import type { HttpExchange } from './exchange.js';

type Labels = Record<string, string>;
/** An undefined value is omitted from the output instead of being reported as 0. */
type MetricValue = number | boolean | undefined;
type MetricPoint = readonly [Labels, MetricValue];
type Reading = MetricValue | MetricPoint[];
/** A metric whose name ends in `_total` is a counter. Any other is a gauge. */
type MetricFamily<T> = readonly [name: string, help: string, read: (subject: T) => Reading];

const WORKER_STATES: WorkerState[] = ['installing', 'starting', 'ready', 'draining'];

const counter = (name: keyof Counters) => (member: MemberOverview) => member.figures?.counters[name];
const sum = <T>(items: T[], read: (item: T) => number): number =>
  items.reduce((total, item) => total + read(item), 0);
const figure = (name: Exclude<keyof MemberFigures, 'boot' | 'counters'>) => (member: MemberOverview) =>
  member.figures?.[name];
const poolTotal = (name: 'limitBytes' | 'usedBytes') => (pool: Overview) =>
  sum(pool.members, (member) => (member.state === 'connected' ? member[name] : 0));

const POOL_METRICS: MetricFamily<Overview>[] = [
  [
    'node_info',
    'The node that answered.',
    ({ node }) => [[{ member: node.name, member_id: node.id, version: node.version }, 1]],
  ],
  ['pool_limit_bytes', 'What the members in reach offer.', poolTotal('limitBytes')],
  ['pool_used_bytes', 'What the members in reach hold.', poolTotal('usedBytes')],
  ['join_requests', 'Devices that wait for an answer from this node.', ({ requests }) => requests.length],
];

const MEMBER_METRICS: MetricFamily<MemberOverview>[] = [
  ['member_up', 'Whether the member is in reach.', ({ state }) => state === 'connected'],
  [
    'member_round_trip_seconds',
    'From this node to the member and back.',
    ({ rttMs }) => (rttMs === null ? undefined : rttMs / 1000),
  ],
  ['member_limit_bytes', 'What the member offers, or last offered.', ({ limitBytes }) => limitBytes],
  [
    'member_stored_bytes',
    'What the member holds, by how firmly it is kept.',
    ({ figures }) =>
      (['pinned', 'spare', 'cache'] as const).map((tier) => [{ tier }, figures?.[`${tier}Bytes`]]),
  ],
  ['member_under_pressure', 'Whether its machine is short of memory.', figure('underPressure')],
  ['member_keys', 'Keys on the member, copies included.', figure('keys')],
  ['member_blocks', 'Blocks on the member, copies included.', figure('blocks')],
  ['member_under_replicated_values', 'Values in its care that lack a copy.', figure('underReplicated')],
  ['member_repairing_partitions', 'Partitions that it has yet to repair.', figure('catchingUp')],
  [
    'member_operations_total',
    "What the member's clients asked of the pool.",
    ({ figures }) =>
      (['read', 'write', 'delete'] as const).map((operation) => [
        { operation },
        figures?.counters[`${operation}s`],
      ]),
  ],
  ['member_hits_total', 'Reads by its clients that found a value.', counter('hits')],
  ['member_misses_total', 'Reads by its clients that found none.', counter('misses')],
  ['member_written_bytes_total', 'Of the values that its clients wrote.', counter('bytesIn')],
  ['member_read_bytes_total', 'Of the values that its clients read.', counter('bytesOut')],
  ['member_evictions_total', 'Cache entries that it dropped to make room.', counter('evictions')],
];

const SERVICE_METRICS: MetricFamily<ServiceOverview>[] = [
  ['service_up', 'Whether the service has a version that takes requests.', ({ isServing }) => isServing],
  [
    'service_workers',
    'Its workers on all members.',
    ({ workers }) =>
      WORKER_STATES.map((state) => [{ state }, workers.filter((one) => one.state === state).length]),
  ],
  [
    'service_resident_bytes',
    "Its workers' resident memory.",
    ({ workers }) => sum(workers, (one) => one.rssBytes),
  ],
  ['service_queued_requests', 'Requests that wait, on all members.', ({ queue }) => queue.depth],
  ['service_running_requests', 'Requests that a worker has.', ({ queue }) => queue.inFlight],
  [
    'service_oldest_wait_seconds',
    'How long the oldest request has waited.',
    ({ queue }) => queue.oldestMs / 1000,
  ],
];

export async function sendMetrics(exchange: HttpExchange, deps: HandlerDeps): Promise<void> {
  const report = await overview(deps);
  const registry = ownMetrics(deps.activity, report.services);
  const add = <T>(families: MetricFamily<T>[], subjects: T[], labelsOf: (subject: T) => Labels): void => {
    for (const [name, help, read] of families) {
      const points = subjects.flatMap((subject) => pointsOf(labelsOf(subject), read(subject)));
      register(registry, name, help, points);
    }
  };
  add(POOL_METRICS, [report], () => ({}));
  add(MEMBER_METRICS, report.members, ({ name, id }) => ({ member: name, member_id: id }));
  add(SERVICE_METRICS, report.services, ({ name }) => ({ service: name }));
  exchange.send(200, { 'content-type': registry.contentType }, await registry.metrics());
}

/** The node keeps its own histograms and imports them here, because prom-client's allocate for each observation. */
function ownMetrics(activity: Activity, services: ServiceOverview[]): Registry {
  const meters = services.map(({ name }) => [{ service: name }, activity.meterOf(name)] as const);
  const histograms = [
    histogramFamily(
      'operation_duration_seconds',
      "How long the pool took over this node's clients' operations.",
      Object.entries(activity.operations).map(([operation, { durations }]) => [{ operation }, durations]),
    ),
    histogramFamily(
      'service_request_duration_seconds',
      'How long requests through this node took, waiting included.',
      meters.map(([labels, { durations }]) => [labels, durations]),
    ),
  ];
  const registry: Registry = AggregatorRegistry.aggregate([histograms]);
  const failures = meters.map(([labels, meter]): MetricPoint => [labels, meter.failures]);
  register(registry, 'service_failures_total', 'Requests through this node that failed.', failures);
  register(registry, 'node_resident_bytes', "The daemon's resident memory.", [
    [{}, process.memoryUsage.rss()],
  ]);
  return registry;
}

function pointsOf(labels: Labels, read: Reading): MetricPoint[] {
  if (!Array.isArray(read)) return [[labels, read]];
  return read.map(([more, value]) => [{ ...labels, ...more }, value]);
}

function register(registry: Registry, name: string, help: string, points: MetricPoint[]): void {
  const known = points.filter(([, value]) => value !== undefined);
  const [labels] = known[0] ?? [];
  if (!labels) return;
  const settings = { name: `memcloud_${name}`, help, labelNames: Object.keys(labels), registers: [registry] };
  const metric = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings);
  for (const [labels, value] of known) metric.inc(labels, Number(value));
}

/** Converts histograms to the format of prom-client's `getMetricsAsJSON`. */
function histogramFamily(suffix: string, help: string, series: (readonly [Labels, Histogram])[]): object {
  const name = `memcloud_${suffix}`;
  const values = series.flatMap(([labels, { boundsMs, counts, totalMs }]) => {
    let total = 0;
    const buckets = [...boundsMs, Infinity].map((boundMs, at) => ({
      metricName: `${name}_bucket`,
      labels: { ...labels, le: boundMs === Infinity ? '+Inf' : Number((boundMs / 1000).toPrecision(2)) },
      value: (total += counts[at] ?? 0),
    }));
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: totalMs / 1000 },
      { metricName: `${name}_count`, labels, value: total },
    ];
  });
  return { name, help, type: 'histogram', aggregator: 'sum', values };
}
