// Return and risk of portfolios. All requests for one portfolio reach one worker, which parses its CSV file once.
//
//   node examples/portfolio/make-prices.js /tmp/prices
//   memrun deploy examples/portfolio/handler.ts --local --env PRICES_URL=file:///tmp/prices
//   memrun invoke portfolio --sync --payload '{"portfolio_id": "growth", "start": "2024-01-01"}'
//
// With the files at an s3:// or https:// URL, leave --local out, and the workers spread over the pool.
import { MemoryService } from 'memcloud/run';
import { measure, parsePrices } from './prices.js';

interface Request {
  portfolio_id: string | number;
  /** Dates such as 2024-12-31. Both are included. */
  start?: string;
  end?: string;
}

const svc = new MemoryService({
  name: 'portfolio',
  memory: '256Mi',
  disk: '1Gi',
  minWorkers: 2,
  maxWorkers: 8,
});

svc.initHandler(() => {
  if (!process.env.PRICES_URL) throw new Error('Say where the CSV files are, with --env PRICES_URL=…');
});

svc.handler<Request>({ stickyKey: 'portfolio_id' }, async (ctx, req) => {
  const { start = '0000-01-01', end = '9999-12-31' } = req;
  const id = String(req.portfolio_id);
  // It becomes part of a URL, where `../` would lead to other files.
  if (!/^[\w-]+$/.test(id)) throw new Error('A portfolio_id has only letters, digits, _ and -.');
  if (![start, end].every((date) => /^\d{4}-\d\d-\d\d$/.test(date)))
    throw new Error('Write dates like 2024-12-31.');

  const prices = await ctx.getOrCreateObject(id, async () => {
    console.log(`Loading ${id}.`);
    const url = `${process.env.PRICES_URL?.replace(/\/$/, '')}/${id}.csv`;
    return parsePrices(String(await ctx.getOrFetch(url)));
  });
  return { worker: ctx.workerId, ...measure(prices.filter(({ date }) => date >= start && date <= end)) };
});

export default svc;
