import { signal } from '@preact/signals';
import { get, path, post, Problem, request, apiUrl, unlessMissing } from '../api/client.js';
import type { BarcodeRule, Job, Recipe, Slot, Station, StationSetup, WorkOrder } from '../api/types.js';
import { forgetVerdicts, refreshLine, stations } from '../state/live.js';
import { attempt, notice } from '../state/notice.js';
import { play } from './sound.js';

/** The scans that wait for Start at one station, and all that its operator can set going. */
export class Loading {
  readonly barcodes = signal<ReadonlyMap<string, string>>(new Map());
  readonly panel = signal<string | undefined>(undefined);
  /** The slot that the operator picked for the next scan. */
  readonly aimedAt = signal<string | undefined>(undefined);
  private queue = Promise.resolve();
  private isStarting = false;

  constructor(private readonly stationName: string) {}

  private get station(): Station {
    return stations.value.find(({ name }) => name === this.stationName)!;
  }

  private get idleSlots(): string[] {
    return this.station.slots.filter(({ state }) => state === 'idle').map(({ name }) => name);
  }

  get hasScans(): boolean {
    return this.barcodes.value.size > 0 || this.panel.value !== undefined;
  }

  get nextSlot(): string | undefined {
    return this.aimedAt.value ?? this.idleSlots.find((name) => !this.barcodes.value.has(name));
  }

  clear(): void {
    this.barcodes.value = new Map();
    this.panel.value = this.aimedAt.value = undefined;
  }

  scan(code: string): void {
    this.inTurn(async () => {
      // A scan that cannot be a name is refused as such, and is then a barcode.
      const order = await get<WorkOrder>(path`/work-orders/${code}`).catch((problem: Problem) => {
        if (problem.code !== 'not-found' && problem.code !== 'invalid-request') throw problem;
      });
      if (order?.name === code) return this.save({ workOrder: code, recipe: null });
      if (this.station.setup.mode === 'auto') throw new Problem('scan-in-auto-mode', code);
      const { pattern, panel } = await this.barcodeRule();
      // The daemon checks again at Start, but by then the operator no longer holds the board.
      if (pattern && !new RegExp(`^(?:${pattern})$`, 'u').test(code)) throw new Problem('barcode-rejected', code);
      // The first scan means that the fixture is being loaded anew.
      if (!this.hasScans && !this.aimedAt.value) forgetVerdicts(this.stationName, this.idleSlots);
      if (panel) this.panel.value = code;
      else this.takeBarcode(code);
    });
  }

  setUp(change: Partial<StationSetup>): void {
    this.inTurn(() => this.save(change));
  }

  /** Programs the scanned boards, or with no scans every free slot. */
  start(): void {
    this.startOnce(async () => {
      const { name, slots } = this.station;
      const barcodes = this.barcodes.value;
      const idle = this.idleSlots;
      const chosen = barcodes.size > 0 ? [...barcodes.keys()] : idle;
      // Given the whole station, the daemon takes only as many boards as the work order still needs.
      const isWhole = barcodes.size === 0 && slots.every(({ state }) => state !== 'busy' && state !== 'offline');
      // A new board that is refused or left out must not inherit the last one's PASS.
      forgetVerdicts(name, idle);
      await this.run({
        slots: isWhole ? undefined : chosen.map((slot) => ({ slot, barcode: barcodes.get(slot) })),
        panel: this.panel.value,
      });
      this.clear();
    });
  }

  /** The boards have stayed in their slots, so they keep their barcodes. */
  retry(slots: Slot[]): void {
    this.startOnce(() => this.run({ slots: slots.map(({ name, job }) => ({ slot: name, barcode: job?.barcode })) }));
  }

  stop(): void {
    const runs = new Set(this.station.slots.flatMap(({ job }) => (job?.state === 'running' ? [job.run] : [])));
    this.inTurn(() => Promise.all([...runs].map((run) => post(path`/runs/${run}/cancel`))));
  }

  /** Scans come faster than answers, and each must land in its own slot before Start is taken. */
  private inTurn(action: () => Promise<unknown>): void {
    this.queue = this.queue.then(async () => {
      await attempt(action);
      if (notice.value) play('bad');
      refreshLine();
    });
  }

  private startOnce(action: () => Promise<unknown>): void {
    if (this.isStarting) return;
    this.isStarting = true;
    this.inTurn(() => action().finally(() => (this.isStarting = false)));
  }

  private async run(boards: { slots?: { slot: string; barcode?: string | null }[]; panel?: string }): Promise<Job[]> {
    const { name, setup } = this.station;
    if (!setup.recipe) throw new Problem('nothing-selected');
    if (boards.slots?.length === 0) throw new Problem('slot-busy');
    // What the screen shows is what runs, even if somebody has just changed the set-up elsewhere.
    const { jobs } = await post<{ jobs: Job[] }>('/runs', {
      station: name,
      recipe: setup.recipe,
      workOrder: setup.workOrder,
      ...boards,
    });
    const started = new Set(jobs.map(({ slot }) => slot));
    this.show({
      slots: this.station.slots.map((slot) => (started.has(slot.name) ? { ...slot, state: 'busy' } : slot)),
    });
    return jobs;
  }

  private async save(change: Partial<StationSetup>): Promise<void> {
    const url = apiUrl(path`/stations/${this.stationName}/setup`);
    this.show({ setup: await request<StationSetup>('PUT', url, { ...this.station.setup, ...change }) });
    this.clear();
  }

  /** Ahead of the next reading, which the next scan may not wait for. */
  private show(change: Partial<Station>): void {
    stations.value = stations.value.map((own) => (own.name === this.stationName ? { ...own, ...change } : own));
  }

  private async barcodeRule(): Promise<BarcodeRule> {
    const { recipe, workOrder } = this.station.setup;
    if (!recipe) throw new Problem('nothing-selected');
    const order = workOrder ? await unlessMissing(get<WorkOrder>(path`/work-orders/${workOrder}`)) : null;
    const route = order ? path`/recipes/${recipe}/revisions/${order.recipe.revision}` : path`/recipes/${recipe}`;
    return (await get<Recipe>(route)).barcode ?? {};
  }

  private takeBarcode(code: string): void {
    const slot = this.nextSlot;
    if ([...this.barcodes.value].some(([other, held]) => held === code && other !== slot))
      throw new Problem('duplicate-barcode', code);
    if (slot === undefined) throw new Problem('no-free-slot', code);
    this.barcodes.value = new Map(this.barcodes.value).set(slot, code);
    this.aimedAt.value = undefined;
  }
}
