import { expect, it } from 'vitest';
import { APP, newBoard, writesOf } from '../support/boards.js';
import { FLASH } from '../support/firmware.js';
import { Line, outcomes, serialIn } from '../support/line.js';
import { eventually } from '../support/processes.js';

it('field fault 20: programs each board that appears once, also across a restart, and an empty slot is no failure', async () => {
  const line = await Line.start({ slots: 3 });
  const recipe = await line.recipe({ finish: 'stay', onProtected: 'unlock' });
  const jobs = async () => (await line.get('/jobs')).items;
  const settled = (...states) => eventually(async () => expect(outcomes(await jobs()).sort()).toEqual(states));
  const present = (...expected) =>
    eventually(async () =>
      expect((await line.get('/stations')).items[0].slots.map((slot) => slot.present)).toEqual(expected),
    );

  const [first] = line.seat({});
  await line.succeed('PUT', '/stations/line-1/setup', { recipe, mode: 'auto' });
  await settled('passed');
  const writes = writesOf(first).length;
  await present(true, false, false);

  await line.daemon.stop();
  await line.serve();
  await eventually(async () => expect((await line.get('/stations')).items[0].slots[0].job).toBeNull());
  const second = newBoard();
  line.ports[1].insert(second);
  await settled('passed', 'passed');

  line.ports[0].remove();
  await present(false, true, false);
  expect((await line.get('/stations')).items[0].slots.map(({ job }) => job?.state)).toEqual([
    undefined,
    'passed',
    undefined,
  ]);
  line.ports[0].insert(first);
  await settled('passed', 'passed', 'refused/already-programmed');

  const locked = newBoard({ protected: true });
  line.ports[2].insert(locked);
  await settled('passed', 'passed', 'refused/already-programmed', 'refused/locked-board');
  expect(locked.protection).toBe('readout');

  expect(writesOf(first)).toHaveLength(writes);
  expect([first, second].map((board) => [board.read(FLASH, APP.length), serialIn(board)])).toEqual([
    [APP, 'R01-0001'],
    [APP, 'R01-0002'],
  ]);
  expect(await line.get('/yield')).toMatchObject({ units: 2, firstPassYield: 1, unidentifiedFailures: 0 });

  // Swapped in no time, so that no look finds the slot empty.
  const third = newBoard();
  line.ports[1].remove();
  line.ports[1].insert(third);
  await settled('passed', 'passed', 'passed', 'refused/already-programmed', 'refused/locked-board');
  expect(serialIn(third)).toBe('R01-0003');
});
