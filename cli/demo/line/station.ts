import type { Job } from '../../../core/job.js';
import { route, type Client } from '../../support/client.js';

export const STATION = 'demo';
export const RECIPE = 'demo';

export type Mode = 'manual' | 'auto';

/** As much of the API's answer as the demo reads. */
export interface SlotState {
  state: string;
  present: boolean | null;
  job: Pick<Job, 'id'> | null;
}

interface StationState {
  name: string;
  setup: { mode: Mode };
  slots: SlotState[];
}

export async function readStation(client: Client): Promise<StationState> {
  return (await client.getAll<StationState>('stations')).find(({ name }) => name === STATION)!;
}

export async function setMode(client: Client, mode: Mode): Promise<void> {
  await client.send('PUT', route('stations', STATION, 'setup'), undefined, { recipe: RECIPE, mode });
}
