import { Line } from './line.js';
import { launch, MAIN } from './processes.js';

/** A `gangflash serve` with no station of its own. */
export async function startServer(env, args = []) {
  const server = new Line({ slots: 0, env });
  const place = ['--data-dir', server.dataDir, '--port', '0'];
  server.daemon = launch(process.execPath, [MAIN, 'serve', ...place, ...args], { env: server.env });
  [, server.url] = await server.daemon.printed(/listening on (\S+)/);
  return server;
}

/** A station on another computer: simulated ports, and a `gangflash worker`. */
export class WorkerStation extends Line {
  static async start(options) {
    const station = new WorkerStation(options);
    await station.work().printed(/is ready/);
    return station;
  }

  constructor(options) {
    super(options);
    this.name = options.name;
  }

  work() {
    const args = ['worker', '--config', this.config, '--data-dir', this.dataDir];
    return (this.daemon = launch(process.execPath, [MAIN, ...args], { env: this.env }));
  }
}
