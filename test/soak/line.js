// The operators: one at each slot, who seats a board, starts it, waits for the verdict and takes the board out.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BOARD_FAULTS, drawFaults } from './faults.js';
import { PRODUCTS, SEQUENCE } from './products.js';
import { Random } from './random.js';

const MOST_VISITS = 3;
const RETRY_MS = 200;
/** A radio slot is bound to one target's address, so its board comes again and again. This keeps its share small. */
const RADIO_PAUSE_MS = 1000;

export class Line {
  /** What each board held when it left a slot, and the job that the API showed for it. This is the checker's evidence. */
  visits = [];
  boardCount = 0;
  lastVerdictAt = Date.now();
  hasGivenUp = false;
  waiting = [];
  residents = new Map();
  madeOf = new Map();

  /** `tally` counts the faults that strike. */
  constructor(plant, slots, tally, { seed, faultShare, handlingMs }) {
    Object.assign(this, { plant, slots, tally, seed, faultShare, handlingMs });
  }

  async setUp() {
    const post = async (route, body) => {
      const answer = await this.plant.request('POST', route, body);
      if (!answer.ok) throw new Error(`${route}: ${JSON.stringify(answer.body)}`);
      return answer.body;
    };
    const upload = async (route, name, data) => (await post(`${route}?name=${name}`, data)).sha256;
    await post('sequences', SEQUENCE);
    for (const { name, recipe } of PRODUCTS)
      await post('recipes', { name, serial: { sequence: SEQUENCE.name }, ...(await recipe(upload)) });
  }

  get owedFaults() {
    return BOARD_FAULTS.filter((kind) => !this.tally.has(kind));
  }

  /** Works until `isDone`, and resolves once every slot is empty. */
  async work(isDone) {
    this.lastVerdictAt = Date.now();
    const operate = async (slot) => {
      while (!isDone() && !this.hasGivenUp) {
        const { job, product } = await this.program(slot, this.nextBoard(slot));
        if (job?.error?.code === 'interrupted' && slot.takes === 'uart') await this.leaveBystander(slot, product);
        await sleep(slot.takes === 'radio' ? RADIO_PAUSE_MS : this.handlingMs);
      }
    };
    await Promise.all(this.slots.map(operate));
  }

  nextBoard(slot) {
    if (slot.takes === 'radio') {
      if (!this.residents.has(slot)) this.residents.set(slot, this.newBoard(slot));
      return this.residents.get(slot);
    }
    const index = this.waiting.findIndex(({ product, lastSlot }) => product.link === slot.takes && lastSlot !== slot);
    return index >= 0 ? this.waiting.splice(index, 1)[0] : this.newBoard(slot);
  }

  /** The products of a link take turns. */
  newBoard(slot) {
    const fitting = PRODUCTS.filter(({ link }) => link === slot.takes);
    const nth = this.madeOf.get(slot.takes) ?? 0;
    this.madeOf.set(slot.takes, nth + 1);
    const product = fitting[nth % fitting.length];
    const random = new Random(this.seed, slot.takes, nth);
    const number = PRODUCTS.indexOf(product) * 0x1000000 + Math.floor(nth / fitting.length);
    this.boardCount++;
    return {
      name: `${product.name}#${nth}`,
      product,
      random,
      chip: product.newChip(number, random, slot.link.eui64),
      barcode: random.chance(0.25) ? `B-${slot.takes}-${nth}` : undefined,
      defects: [],
      visits: 0,
    };
  }

  async program(slot, board) {
    const { product, random } = board;
    const faults = [...board.defects, ...drawFaults(random, product, this.faultShare, this.owedFaults)];
    if (slot.takes !== 'radio') board.defects = faults.filter(({ kind }) => kind === 'stuck-bit');
    const visit = await this.visit(slot, board, faults, () => this.runJob(slot, board));
    this.lastVerdictAt = Date.now();
    board.lastSlot = slot;
    const comesBack = random.chance(visit.job?.state === 'passed' ? 0.03 : 0.7);
    const hasOtherSlot = this.slots.some((other) => other !== slot && other.takes === slot.takes);
    if (comesBack && hasOtherSlot && slot.takes !== 'radio' && ++board.visits < MOST_VISITS) this.waiting.push(board);
    return visit;
  }

  /** The next board is seated while the station is still down, and no job is started for it. Nothing may touch it. */
  async leaveBystander(slot, product) {
    const random = new Random(this.seed, 'bystander', this.visits.length);
    const board = { name: `bystander#${this.visits.length}`, product, chip: product.newChip(0xffffffff, random) };
    await this.visit(slot, board, [], async () => {
      await this.plant.thawed;
      await sleep(RETRY_MS);
    });
  }

  async visit(slot, { name, product, chip }, faults, wait) {
    const onChip = faults.filter(({ kind }) => kind !== 'port-vanished');
    chip.faults = onChip;
    const before = product.look(chip);
    // Again, because looking counts as a read.
    chip.faults = onChip;
    const historyBefore = product.history(chip).length;
    slot.port.seat(chip);
    const outage = this.armOutage(
      slot,
      chip,
      faults.find(({ kind }) => kind === 'port-vanished'),
    );
    const job = await wait();
    const struck = [...chip.struck.map(({ kind }) => kind), ...(await outage())];
    slot.port.clear(chip);
    for (const kind of struck) this.tally.add(kind);
    const visit = {
      board: name,
      uid: product.hasUid ? (chip.uid ?? chip.eui64) : null,
      product,
      slot,
      faults,
      struck,
      job,
      before,
      after: product.look(chip),
      ...product.effects(product.history(chip).slice(historyBefore)),
    };
    this.visits.push(visit);
    return visit;
  }

  /** Unplugs the port after so many of the host's transmissions. Returns a function that waits for it to be back. */
  armOutage({ port }, chip, fault) {
    let outage;
    let heard = 0;
    if (fault)
      chip.receive = (...args) => {
        if (++heard === fault.after)
          outage = (async () => {
            await sleep(0);
            port.unplug();
            await sleep(fault.ms);
            port.plug();
            return [fault.kind];
          })();
        return Object.getPrototypeOf(chip).receive.apply(chip, args);
      };
    return async () => {
      delete chip.receive;
      return (await outage) ?? [];
    };
  }

  /** As an MES would: the same request with the same key, until there is a verdict. */
  async runJob({ station, name }, { product, barcode }) {
    const request = { recipe: product.name, station, slots: [{ slot: name, barcode }] };
    const headers = { 'idempotency-key': randomUUID() };
    let run;
    while (run?.state !== 'finished' && !this.hasGivenUp) {
      const answer = await (run
        ? this.plant.request('GET', `runs/${run.id}?wait=5`)
        : this.plant.request('POST', 'runs?wait=5', request, headers));
      if (answer.ok) run = answer.body;
      else if (answer.status === 400 || answer.status === 422) throw new Error(JSON.stringify(answer.body));
      else await sleep(RETRY_MS);
    }
    if (!run) return undefined;
    const [{ id, state, serial, error }] = run.jobs;
    return { id, state, serial, error };
  }
}
