import { once } from 'node:events';
import type { Job } from '../../../core/job.js';
import type { Run } from '../../../core/run.js';
import type { SlotHost } from '../../../workers/slot/slot-host.js';
import { route, type Client } from '../../support/client.js';
import { describeVerdict, print, table } from '../../support/output.js';
import { createSerials } from '../recipes.js';
import type { Scene } from '../scene.js';
import { openBenches, type Bench } from './benches.js';
import type { Product } from './products.js';
import { hostBenches, STATION } from './station.js';

interface Result {
  job: Job;
  part: string;
  isOnBoard: boolean;
}

async function program(client: Client, name: string, product: Product): Promise<Result> {
  let run = await client.post<Run>('runs', { recipe: name, station: STATION, slots: [{ slot: name }], queue: true });
  while (run.state !== 'finished') run = await client.get<Run>(route('runs', run.id), { wait: 30 });
  const job = run.jobs[0]!;
  return { job, part: product.part, isOnBoard: job.serial !== null && product.isOnBoard(job.serial) };
}

function isGood({ job, isOnBoard }: Result): boolean {
  return job.state === 'passed' && isOnBoard;
}

function describeResults(results: Result[]): string {
  const rows = results.map(({ job, part, isOnBoard }) => [
    job.slot,
    part,
    describeVerdict(job),
    job.serial,
    job.uid,
    isOnBoard ? 'matches' : 'DIFFERS',
  ]);
  return [
    table(['Protocol', 'Part', 'Result', 'Serial', 'UID', 'Memory'], rows),
    ...results.flatMap(({ job }) => (job.error ? `${job.slot}: ${job.error.message} ${job.error.hint}` : [])),
    `${results.filter(isGood).length} of ${results.length} passed and hold what their recipe says.`,
  ].join('\n\n');
}

async function programAll(client: Client, benches: Map<string, Bench>): Promise<void> {
  await createSerials(client);
  for (const [name, { product }] of benches) await product.pushRecipe(client, name);
  print(`Programming ${benches.size} simulated boards, each over another protocol or link…\n`);
  const results = await Promise.all([...benches].map(([name, { product }]) => program(client, name, product)));
  print(describeResults(results));
  if (!results.every(isGood)) process.exitCode = 1;
}

/** One board of every protocol, side by side on one station. */
export function openMixed(): Scene {
  const benches = openBenches();
  let host: Promise<SlotHost> | undefined;
  return {
    async play(stage) {
      await (host = hostBenches(benches, stage));
      await programAll(stage.client, benches);
      if (stage.signal.aborted) return;
      stage.invite();
      await once(stage.signal, 'abort');
    },
    async stopSlots() {
      await (await host?.catch(() => undefined))?.stop();
    },
    close() {
      for (const bench of benches.values()) bench.close?.();
    },
  };
}
