import { expect, it } from 'vitest';
import { describeSoak } from '../soak/report.js';
import { SABOTAGES, soakSabotaged } from '../soak/sabotage.js';
import { soak } from '../soak/soak.js';

const TIMEOUT_MS = 900_000;
/** The line goes on until every fault and mishap has struck, and its operators take their time. */
const SHORT = { seed: 1, boards: 60, slots: 6, handlingMs: 500, boardsBetween: 2, repeatsMishaps: false };

const failedChecks = ({ complaints }) => Object.keys(complaints).filter((name) => complaints[name].length > 0);

it.concurrent.for([
  {
    setup: 'embedded',
    mishaps: ['worker-killed', 'worker-frozen-in-transaction', 'server-and-postgres-killed', 'disk-full'],
  },
  {
    setup: 'external',
    mishaps: ['station-frozen-and-thawed', 'server-killed', 'postgres-restarted', 'redis-restarted', 'redis-emptied'],
  },
])('a short soak of the $setup set-up finds nothing', { timeout: TIMEOUT_MS }, async (options) => {
  const result = await soak({ ...SHORT, ...options });
  expect(failedChecks(result), describeSoak(result)).toEqual([]);
});

// The others need a mishap or a long wait, and are left to `npm run soak -- --sabotage`.
it.concurrent('the checks trip on a product that is broken on purpose', { timeout: TIMEOUT_MS }, async () => {
  const sabotages = SABOTAGES.filter(({ options }) => !options);
  const result = await soakSabotaged(sabotages, { seed: 1, handlingMs: 200 });
  expect(failedChecks(result), describeSoak(result)).toEqual(
    expect.arrayContaining(sabotages.map(({ check }) => check)),
  );
});
