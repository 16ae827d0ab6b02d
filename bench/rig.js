// A daemon in processes of its own, and its simulated boards in this one.
import { execFile, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Board, SimulatedPort } from '../dist/simulator/index.js';

export const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
export const TOKEN = 'benchmark';

export const noise = (length) => createHash('shake256', { outputLength: length }).update('benchmark').digest();

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const TICKS_A_SECOND = 100;

/** Empty for a process that has just ended. */
function readOfProcess(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

const family = (pid) => [pid, ...readOfProcess(pid, `task/${pid}/children`).split(' ').filter(Boolean).flatMap(family)];

export class Rig {
  folder = mkdtempSync(path.join(tmpdir(), 'gangflash-bench-'));

  static async start(slots) {
    const rig = new Rig();
    rig.ports = Array.from({ length: slots }, () => SimulatedPort.open());
    const station = {
      station: 'bench',
      slots: rig.ports.map((port, i) => ({ name: i + 1, link: { type: 'serial', path: port.path } })),
    };
    writeFileSync(rig.file('station.json'), JSON.stringify(station));
    const args = [
      'serve',
      '--config',
      rig.file('station.json'),
      '--data-dir',
      rig.folder,
      '--port',
      '0',
      '--log-level',
      'warn',
    ];
    rig.daemon = spawn(process.execPath, [MAIN, ...args], {
      env: { GANGFLASH_ADMIN_TOKEN: TOKEN },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    [rig.url] = /http\S+/.exec(await once(rig.daemon.stdout, 'data'));
    while (!(await fetch(`${rig.url}/readyz`)).ok) await sleep(100);
    await rig.post('sequences', { name: 'bench', format: 'SN{n:6}' });
    return rig;
  }

  file(name) {
    return path.join(this.folder, name);
  }

  async post(route, body) {
    const response = await fetch(`${this.url}/api/v1/${route}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${TOKEN}` },
      body: Buffer.isBuffer(body) ? body : JSON.stringify(body),
    });
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }

  /** Times `work` on fresh boards, checks their memory, and gives their modelled wire and flash time too. */
  async measure(count, boardOptions, image, work) {
    const boards = this.ports.slice(0, count).map((port) => (port.insert(new Board(boardOptions)), port.board));
    const [cpuBefore, began] = [this.cpuSeconds(), performance.now()];
    const found = await work();
    const seconds = (performance.now() - began) / 1000;
    const cpu = Object.entries(this.cpuSeconds()).map(([name, used]) => [name, used - cpuBefore[name]]);
    const unpatched = image.length - 8;
    if (
      !boards.every((board) => board.read(board.part.flash[0].address, unpatched).equals(image.subarray(0, unpatched)))
    )
      throw new Error('A board does not hold the image');
    return {
      seconds,
      cpu: Object.fromEntries(cpu),
      jobs: found.jobs,
      floor: median(boards.map((board) => board.wireMs + board.flashMs)) / 1000,
    };
  }

  /** From the request to the answer that holds every committed record. Each board gets a serial. */
  async gangflash(count, boardOptions, image, fields = {}) {
    const { address } = new Board(boardOptions).part.flash[0];
    const { sha256 } = await this.post('firmware?name=bench.bin', image);
    const patches = [{ address: address + image.length - 8, value: 'serial', encoding: 'ascii', length: 8 }];
    await this.post('recipes', {
      name: 'bench',
      part: boardOptions.part,
      images: [{ firmware: sha256, address }],
      serial: { sequence: 'bench' },
      patches,
      ...fields,
    });
    return this.measure(count, boardOptions, image, async () => {
      const { jobs } = await this.post('runs?wait=120', {
        recipe: 'bench',
        slots: Array.from({ length: count }, (_, i) => ({ slot: i + 1 })),
      });
      const bad = jobs.find(({ state }) => state !== 'passed');
      if (bad) throw new Error(JSON.stringify(bad));
      return { jobs };
    });
  }

  stm32flash(count, boardOptions, image) {
    writeFileSync(this.file('bench.bin'), image);
    // One shell starts them all, since forking from this process would hold up the simulator.
    const script = 'for port; do stm32flash -m 8n1 -b 115200 -w "$0" -v "$port" >/dev/null & done; wait';
    return this.measure(count, boardOptions, image, () =>
      promisify(execFile)('sh', [
        '-c',
        script,
        this.file('bench.bin'),
        ...this.ports.slice(0, count).map((port) => port.path),
      ]),
    );
  }

  /** The processor time used so far, by kind of process. */
  cpuSeconds() {
    const used = { slots: 0, simulator: 0, server: 0, database: 0 };
    for (const pid of [process.pid, ...family(this.daemon.pid)]) {
      const own = { [process.pid]: 'simulator', [this.daemon.pid]: 'server' }[pid];
      const [user = 0, system = 0] = readOfProcess(pid, 'stat').split(') ')[1]?.split(' ').slice(11, 13) ?? [];
      used[own ?? (readOfProcess(pid, 'cmdline').includes('child.js') ? 'slots' : 'database')] +=
        (+user + +system) / TICKS_A_SECOND;
    }
    // What the host of a virtual machine gave to others.
    const stolen = readFileSync('/proc/stat', 'utf8').split(/\s+/)[8] / TICKS_A_SECOND;
    return { ...used, stolen };
  }

  /** The proportional set size of the daemon and all that it has started, the database included. */
  memoryMb() {
    const kib = (pid) => Number(/^Pss: +(\d+)/m.exec(readOfProcess(pid, 'smaps_rollup'))?.[1] ?? 0);
    return family(this.daemon.pid).reduce((sum, pid) => sum + kib(pid), 0) / 1024;
  }

  async stop() {
    this.daemon.kill();
    await once(this.daemon, 'exit');
    for (const port of this.ports) port.close();
    rmSync(this.folder, { recursive: true });
  }
}
