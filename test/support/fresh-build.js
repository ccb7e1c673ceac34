// Importing this ends the process unless dist/ is up to date. Whatever uses dist/ in a test must import it.
// It cannot rebuild, because Node has already read the `memcloud` that a test file imports by the time this runs.
import { BUILT, changedAt, isStale, needsInstall } from '../../scripts/staleness.js';

function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

if (needsInstall() || isStale(BUILT)) {
  fail(
    'The build is missing or out of date. Run `npm run setup`, or use `npm test -- FILE`, which builds first.',
  );
}
if (changedAt(BUILT) > performance.timeOrigin) {
  fail('The build changed while this file was loading. Run the file again.');
}
