import { setTimeout as sleep } from 'node:timers/promises';
import type { Run } from '../../../core/run.js';
import { parseStation } from '../../../core/station.js';
import type { YieldReport } from '../../../core/yield.js';
import { followRun } from '../../support/follow-run.js';
import { print } from '../../support/output.js';
import { describeJobs, describeYield } from '../../support/reports.js';
import { stationOfPorts } from '../../support/station-file.js';
import { demoFirmware } from '../firmware.js';
import { createSerials, pushFlashRecipe } from '../recipes.js';
import type { Scene, Stage } from '../scene.js';
import { firstBoards, PART } from './boards.js';
import { Loader } from './loader.js';
import { Sockets } from './sockets.js';
import { readStation, RECIPE, setMode, STATION } from './station.js';

const FLASH = 0x08000000;
const FIRMWARE_BYTES = 16 * 1024;
const SERIAL_AT = 0x0801fc00;
const GLANCE_MS = 500;

async function programFirstBoards({ client, signal }: Stage, sockets: Sockets): Promise<void> {
  const firmware = demoFirmware(FLASH, FIRMWARE_BYTES);
  await createSerials(client);
  await pushFlashRecipe(client, { name: RECIPE, part: PART, firmware, address: FLASH, serialAt: SERIAL_AT });
  // An earlier demo on this data folder may have left auto mode on and jobs queued. Neither may meet these boards.
  await setMode(client, 'manual');
  while (!signal.aborted && (await readStation(client)).slots.some(({ state }) => state === 'busy'))
    await sleep(GLANCE_MS);
  if (signal.aborted) return;

  const count = sockets.ports.length;
  await sockets.place(firstBoards(count));
  print(`Programming ${count} simulated ${PART} boards, a few of them faulty…\n`);
  const run = await followRun(client, await client.post<Run>('runs', { recipe: RECIPE, station: STATION }));
  print(`${describeJobs(run.jobs)}\n\n${describeYield(await client.get<YieldReport>('yield'))}`);
}

async function keepLoading({ client, signal }: Stage, sockets: Sockets): Promise<void> {
  const loaders = sockets.ports.map((_, index) => new Loader(index, performance.now()));
  while (!signal.aborted) {
    const { slots, setup } = await readStation(client);
    await sockets.place(loaders.flatMap((loader, i) => loader.next(slots[i]!, setup.mode, performance.now()) ?? []));
    await sleep(GLANCE_MS);
  }
}

/** One run of a whole fixture, and then a line in auto mode whose boards keep being changed. */
export async function openLine(slots: number): Promise<Scene> {
  const sockets = await Sockets.open(slots);
  const columns = Math.min(slots, Math.ceil(Math.sqrt(slots * 1.5)));
  return {
    station: parseStation({ ...stationOfPorts(STATION, sockets.ports), columns }, 'The demo station'),
    async play(stage) {
      await programFirstBoards(stage, sockets);
      if (stage.signal.aborted) return;
      await setMode(stage.client, 'auto');
      print('\nThe station is now in auto mode: finished boards are taken out, and fresh ones put in.');
      stage.invite();
      await keepLoading(stage, sockets);
    },
    close: () => sockets.close(),
  };
}
