import { batch, computed, signal } from '@preact/signals';
import type { JobProgress, StartRefusal } from '../../core/events.js';
import { apiUrl, asProblem, list } from '../api/client.js';
import type { Job, Slot, Station } from '../api/types.js';
import { user } from './session.js';
import { stored } from './stored.js';

/** A browser cannot see pings, so a silent drop shows only as a question that goes unanswered. */
const POLL_MS = 1500;
const PATIENCE_MS = 3000;
/** The least time between two readings, however many events come. */
const SETTLE_MS = 200;
const REFUSAL_SHOWN_MS = 5000;

type LineEvent =
  | { type: 'job.progress'; data: JobProgress }
  | { type: 'job.finished'; data: Job }
  | { type: 'start.refused'; data: StartRefusal }
  | { type: 'slot.presence'; data: { station: string; slot: string; present: boolean | null } };

export const connection = signal<'opening' | 'live' | 'lost'>('opening');
/** A slot's `job` is null here once its board is known to have left. */
export const stations = signal<Station[]>([]);
export const isFactory = computed(() => stations.value.length > 1);

/** Why a station's start button or auto mode has just started nothing. */
export const startRefusals = signal<Record<string, string>>({});
let refusalTimer: ReturnType<typeof setTimeout> | undefined;

/** For each slot, the job whose board has left it. The next board is seated before it has a job, and a reload may come between. */
const departedJson = stored('departed', '[]');
const departed = new Map(JSON.parse(departedJson.value) as [slot: string, job: string][]);
const slotKey = (station: string, slot: string): string => `${station}\n${slot}`;
let wake = (): void => undefined;

/** Reads the stations again soon. */
export function refreshLine(): void {
  wake();
}

/** Nobody vouches for what lies in a slot that was out of use, so its PASS does not come back with it. */
function hasLostItsBoard({ present, state, job }: Slot): boolean {
  return present === false || (state === 'out-of-use' && job?.state === 'passed');
}

function withoutDeparted(station: string, slot: Slot, hasLeft = hasLostItsBoard(slot)): Slot {
  const key = slotKey(station, slot.name);
  if (!slot.job?.finishedAt) return slot;
  if (hasLeft && departed.get(key) !== slot.job.id)
    departedJson.value = JSON.stringify([...departed.set(key, slot.job.id)]);
  return departed.get(key) === slot.job.id ? { ...slot, job: null } : slot;
}

function changeSlots(name: string, slots: string[], change: (slot: Slot) => Slot): void {
  stations.value = stations.value.map((station) =>
    station.name === name
      ? { ...station, slots: station.slots.map((slot) => (slots.includes(slot.name) ? change(slot) : slot)) }
      : station,
  );
}

/** For slots whose boards may have been changed, with no new job to say so. */
export function forgetVerdicts(station: string, slots: string[]): void {
  changeSlots(station, slots, (slot) => withoutDeparted(station, slot, true));
}

function showRefusal({ station, error }: StartRefusal): void {
  startRefusals.value = { ...startRefusals.value, [station]: `${error.message} ${error.hint}` };
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (startRefusals.value = {}), REFUSAL_SHOWN_MS);
}

function apply({ type, data }: LineEvent): void {
  if (type === 'start.refused') return showRefusal(data);
  if (type === 'job.progress')
    return changeSlots(data.station, [data.slot], (slot) =>
      slot.job?.id === data.job ? { ...slot, progress: data } : slot,
    );
  if (type === 'slot.presence')
    changeSlots(data.station, [data.slot], (slot) => withoutDeparted(data.station, { ...slot, present: data.present }));
  // A job that never starts does not replace the slot's last one, whose PASS would then stand for another board.
  if (type === 'job.finished' && data.startedAt === null) forgetVerdicts(data.station, [data.slot]);
  wake();
}

function latestJobs(): string {
  return stations.value
    .flatMap(({ slots }) => slots.map(({ state, job }) => (state === 'busy' ? job?.id : '')))
    .join('');
}

/** Keeps `stations` current for as long as one socket lasts. */
async function followOnce(ended: AbortController): Promise<void> {
  const socket = new WebSocket(new URL(apiUrl('/events'), location.href).href.replace(/^http/, 'ws'));
  let due: boolean;
  let unexplainedChanges = 0;
  let interrupt = (): void => undefined;
  const pause = (ms: number, isInterruptible: boolean): Promise<void> =>
    new Promise((resolve) => {
      if (isInterruptible) interrupt = resolve;
      setTimeout(resolve, ms);
    });
  wake = () => {
    due = true;
    interrupt();
  };
  socket.onopen = wake;
  socket.onclose = () => ended.abort();
  socket.onmessage = ({ data }: MessageEvent<string>) => {
    unexplainedChanges = 0;
    apply(JSON.parse(data) as LineEvent);
  };
  ended.signal.addEventListener('abort', () => interrupt());
  try {
    await pause(PATIENCE_MS, true);
    // Jobs that come and go without a word on the socket mean that it alone has died.
    while (socket.readyState === WebSocket.OPEN && !ended.signal.aborted && unexplainedChanges < 3) {
      due = false;
      const before = latestJobs();
      const read = await list<Station>(
        '/stations',
        {},
        AbortSignal.any([ended.signal, AbortSignal.timeout(PATIENCE_MS)]),
      );
      batch(() => {
        stations.value = read.map((station) => ({
          ...station,
          slots: station.slots.map((slot) => withoutDeparted(station.name, slot)),
        }));
        connection.value = 'live';
      });
      if (latestJobs() !== before) unexplainedChanges++;
      await pause(SETTLE_MS, false);
      if (!due && !ended.signal.aborted) await pause(POLL_MS, true);
    }
  } finally {
    socket.onmessage = socket.onopen = null;
    socket.close();
  }
}

/** A refused socket does not say why. */
async function signOutIfRefused(stopped: AbortSignal): Promise<void> {
  try {
    await list('/stations', {}, AbortSignal.any([stopped, AbortSignal.timeout(PATIENCE_MS)]));
  } catch (error) {
    if (asProblem(error).code === 'unauthorized') user.value = null;
  }
}

/** Follows the line, connecting again as often as it takes. Returns the function that stops it. */
export function followLine(): () => void {
  const stopped = new AbortController();
  let current = new AbortController();
  const follow = async (): Promise<void> => {
    await followOnce(current).catch(() => undefined);
    if (stopped.signal.aborted) return;
    connection.value = 'lost';
    await signOutIfRefused(stopped.signal);
    current = new AbortController();
    setTimeout(() => stopped.signal.aborted || void follow(), POLL_MS);
  };
  void follow();
  return () => {
    stopped.abort();
    current.abort();
    connection.value = 'opening';
  };
}
