export interface Price {
  date: string;
  close: number;
}

export interface Measures {
  days: number;
  totalReturn: number;
  /** The standard deviation of daily returns, over a year. */
  volatility: number;
  /** Null where the returns do not vary. */
  sharpe: number | null;
  /** The deepest fall from a peak, as a share of the peak. */
  maxDrawdown: number;
}

const TRADING_DAYS_PER_YEAR = 252;
const RISK_FREE_RATE = 0.04;

/** Reads plain CSV with `date` and `close` columns, oldest first. For quoted fields, declare and use csv-parse. */
export function parsePrices(csv: string): Price[] {
  const [header = [], ...rows] = csv.split('\n').map((line) => line.split(',').map((cell) => cell.trim()));
  const names = header.map((name) => name.toLowerCase());
  const prices = rows.flatMap((cells, at) => {
    if (cells.join('') === '') return [];
    const [date = '', close] = [cells[names.indexOf('date')], Number(cells[names.indexOf('close')])];
    if (cells.length === header.length && /^\d{4}-\d\d-\d\d$/.test(date) && close > 0)
      return [{ date, close }];
    throw new Error(`Line ${at + 2} is not like 2024-12-31,101.5, below a header of date,close.`);
  });
  return prices.sort((a, b) => a.date.localeCompare(b.date));
}

export function measure(prices: readonly Price[]): Measures {
  if (prices.length < 3) throw new Error('That period has fewer than three prices. Widen it.');
  const returns: number[] = [];
  let [previous, peak, maxDrawdown] = [0, 0, 0];
  for (const { close } of prices) {
    if (previous > 0) returns.push(close / previous - 1);
    [previous, peak] = [close, Math.max(peak, close)];
    maxDrawdown = Math.max(maxDrawdown, 1 - close / peak);
  }
  const mean = sum(returns) / returns.length;
  const variance = sum(returns.map((daily) => (daily - mean) ** 2)) / (returns.length - 1);
  const volatility = Math.sqrt(variance * TRADING_DAYS_PER_YEAR);
  return {
    days: prices.length,
    totalReturn: returns.reduce((growth, daily) => growth * (1 + daily), 1) - 1,
    volatility,
    sharpe: volatility > 0 ? (mean * TRADING_DAYS_PER_YEAR - RISK_FREE_RATE) / volatility : null,
    maxDrawdown,
  };
}

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);
