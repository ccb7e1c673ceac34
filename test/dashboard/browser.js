// The system's Chromium on a node's dashboard, with an ear for whatever a page should never do.
import { chromium } from 'playwright-core';
import { until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const CHROMIUM = '/usr/bin/chromium';

export const NEEDS_CHROMIUM = needs({ programs: [CHROMIUM] });
export const NARROW = { width: 360, height: 740 };

export function launchChromium() {
  return chromium.launch({
    executablePath: CHROMIUM,
    args: [
      '--disable-background-networking',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}

export async function dashboardUrl(node) {
  return (await node.json('dashboard', '--no-open')).url;
}

/** Opens a page in a profile of its own. `faults` gathers its errors, policy violations and foreign requests. */
export async function visit(browser, url, options) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options });
  page.setDefaultTimeout(40_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`Asked for ${request.url()}`);
  });
  await page.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) => console.error(`Broke ${event.violatedDirective}`)),
  );
  await page.goto(url);
  return { page, faults };
}

export const region = (page, name) => page.getByRole('region', { name, exact: true });
export const button = (scope, name) => scope.getByRole('button', { name });
export const memberRow = (page, name) =>
  region(page, 'Members').getByRole('listitem').filter({ hasText: name });

export function goTo(page, view) {
  return page.getByRole('navigation', { name: 'Views' }).getByRole('link', { name: view }).click();
}

/** Passes once the element's text has `expected` in it, and fails with the text that it last had. */
export async function shows(t, locator, expected) {
  let text;
  const fits = async () => {
    text = (await locator.allTextContents()).join('\n');
    return typeof expected === 'string' ? text.includes(expected) : expected.test(text);
  };
  await until(`the page shows ${expected}`, fits, 40_000).catch(() => {});
  t.match(text, expected, `shows ${expected}`);
}

export const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

/** Presses Tab until the element has the focus, and throws if it never gets it. */
export async function tabTo(page, locator) {
  await locator.waitFor();
  for (let presses = 0; presses < 40; presses++) {
    if (await hasFocus(locator)) return;
    await page.keyboard.press('Tab');
  }
  throw new Error(`Tab does not reach ${locator}.`);
}

/** Resolves once the page has drawn a reply to `command` that it asked for after this call. */
export async function nextUpdate(page, command) {
  for (let asked = 0; asked < 2; asked++) await page.waitForRequest(`**/api/${command}`);
}

export function sidewaysScroll(page) {
  return page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth);
}
