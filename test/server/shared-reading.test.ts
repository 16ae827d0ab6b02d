import { expect, it } from 'vitest';
import { sharedReading } from '../../server/shared-reading.js';

it('serves all who wait with one reading, and nobody with one that began before they asked', async () => {
  const begun = [];
  const read = sharedReading(() => new Promise((resolve, reject) => begun.push({ resolve, reject })));
  const first = [read(), read()];
  await expect.poll(() => begun.length).toBe(1);
  const later = [read(), read(), read()];
  begun[0].reject('away');
  expect(await Promise.allSettled(first)).toEqual(Array(2).fill({ status: 'rejected', reason: 'away' }));
  await expect.poll(() => begun.length).toBe(2);
  begun[1].resolve('fresh');
  expect([await Promise.all(later), begun.length]).toEqual([Array(3).fill('fresh'), 2]);
});
