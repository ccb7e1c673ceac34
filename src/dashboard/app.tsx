import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { readAddress } from './browser/address.js';
import { Api } from './browser/api.js';
import { Dashboard } from './dashboard.js';
import { Locked } from './outages.js';

/** Renders the view that the URL names. A new token or a retry remounts the dashboard. */
export function App(): VNode {
  const [{ token, route }, setAddress] = useState(readAddress);
  const [attempt, setAttempt] = useState(0);
  const api = useMemo(() => (token ? new Api(token) : null), [token]);

  useEffect(() => {
    const follow = (): void => setAddress(readAddress());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);

  if (!api) return <Locked hasToken={false} />;
  const retry = (): void => setAttempt(attempt + 1);
  return <Dashboard key={`${attempt} ${token ?? ''}`} api={api} route={route} onRetry={retry} />;
}
