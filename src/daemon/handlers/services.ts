import { randomUUID } from 'node:crypto';
import type { Replies } from '../../protocol/replies.js';
import type { ServiceStatus } from '../../protocol/services.js';
import { mergedLogs } from '../../run/node/hosting/merged-logs.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

const DEFAULT_LOG_LINES = 100;

type Changing = 'Deploy' | 'DeployFailed' | 'Rollback' | 'Scale' | 'DeleteService' | 'DeleteWorker';
type Reporting = 'ListServices' | 'ServiceStatus' | 'QueueStatus' | 'ServiceLogs';
type Invoking = 'Invoke' | 'Submit' | 'RequestResult';

const reply = (report: ServiceStatus): Replies['Service'] => ({ res: 'Service', report });

export function serviceHandlers({ runtime }: HandlerDeps): Pick<Handlers, Changing | Reporting | Invoking> {
  const { operations, router, jobs, catalog, peers } = runtime;
  return {
    Deploy: (order) => operations.deploy(order).then(reply),
    DeployFailed: ({ service, error }) => operations.noteFailure(service, error).then(reply),
    Rollback: ({ service }) => operations.rollBack(service).then(reply),
    Scale: ({ service, workers }) => operations.scale(service, workers).then(reply),
    DeleteService: ({ service }) => operations.delete(service).then(success),
    DeleteWorker: ({ service, worker_id }) => operations.deleteWorker(service, worker_id).then(success),

    ListServices: async () => ({ res: 'Services', items: await operations.list() }),
    ServiceStatus: ({ service }) => operations.status(service).then(reply),
    QueueStatus: async ({ service }) => ({ res: 'Queue', report: await operations.queue(service) }),
    async ServiceLogs({ service, lines = DEFAULT_LOG_LINES, cursor }) {
      catalog.get(service);
      return { res: 'LogPage', ...(await mergedLogs(peers, service, lines, cursor)) };
    },

    async Invoke({ service, data: payload }) {
      const requestId = randomUUID();
      const { format, data } = await router.invoke(service, requestId, payload);
      return { res: 'Invoked', request_id: requestId, format, data };
    },
    Submit: async ({ service, data }) => ({ res: 'Submitted', request_id: await jobs.submit(service, data) }),
    async RequestResult({ request_id, wait = false }, client) {
      return { res: 'Outcome', ...(await jobs.outcome(request_id, () => wait && !client.isClosed)) };
    },
  };
}
