import { WebSocket } from 'ws';
import type { JobProgress } from '../../core/events.js';
import { isFinished, type Job } from '../../core/job.js';
import type { Run } from '../../core/run.js';
import { route, type Client } from './client.js';
import { describeVerdict } from './output.js';
import { showProgress } from './progress.js';

type LiveEvent =
  | { type: 'job.progress'; data: JobProgress }
  | { type: 'job.finished'; data: Job }
  | { type: 'other'; data: { run?: string } };

/** Shows a run's progress until it has finished. The socket only feeds the display; the result is asked for. */
export async function followRun(client: Client, started: Run): Promise<Run> {
  const view = showProgress(started.jobs.map(({ slot }) => slot));
  const socket = new WebSocket(client.address('events'), { headers: { authorization: `Bearer ${client.token}` } });
  socket.on('error', () => undefined);
  socket.on('message', (message: Buffer) => {
    const event = JSON.parse(message.toString()) as LiveEvent;
    if (event.data.run !== started.id) return;
    if (event.type === 'job.progress') view.update(event.data.slot, event.data);
    if (event.type === 'job.finished') view.finish(event.data.slot, describeVerdict(event.data));
  });
  try {
    let run = started;
    while (run.state !== 'finished') run = await client.get<Run>(route('runs', run.id), { wait: 30 });
    for (const job of run.jobs) if (isFinished(job.state)) view.finish(job.slot, describeVerdict(job));
    return run;
  } finally {
    socket.terminate();
    view.stop();
  }
}
