// Load beside a run: an export that never ends, and clients that ask of the server what a station's page does.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { WebSocket } from 'ws';

const DASHBOARDS = 20;
// As in dashboard/state/live.ts and dashboard/station/figures.tsx.
const [SETTLE_MS, POLL_MS, FIGURES_MS] = [200, 1500, 5000];

/** In a process of their own, so that they do not hold up the simulator. `stop` tells what they got. */
export async function startOnlookers(url, token) {
  const child = fork(fileURLToPath(import.meta.url), [url, token]);
  await once(child, 'message');
  return {
    async stop() {
      child.send('stop');
      const [{ requests, events, exported }] = await once(child, 'message');
      child.kill();
      return `${requests} requests, ${events} events, ${(exported / 1e6).toFixed(1)} MB exported`;
    },
  };
}

function lookOn(url, token) {
  const headers = { authorization: `Bearer ${token}` };
  const tally = { requests: 0, events: 0, exported: 0 };

  async function get(route, onChunk = () => undefined) {
    const [response] = await once(http.get(`${url}/api/v1/${route}`, { headers }), 'response');
    if (response.statusCode !== 200) throw new Error(`${route}: ${response.statusCode}`);
    await once(response.on('data', onChunk), 'end');
    tally.requests++;
  }

  async function followLine() {
    let due, interrupt;
    new WebSocket(`${url.replace('http', 'ws')}/api/v1/events`, { headers }).on('message', (message) => {
      tally.events++;
      if (message.includes('"job.progress"')) return;
      due = true;
      interrupt?.();
    });
    for (;;) {
      due = false;
      await get('stations');
      await sleep(SETTLE_MS);
      if (!due) await new Promise((resolve) => setTimeout((interrupt = resolve), POLL_MS));
    }
  }

  async function followFigures(place) {
    for (await sleep((FIGURES_MS * place) / DASHBOARDS); ; await sleep(FIGURES_MS)) {
      const starts = [86_400_000, 3_600_000].map((ms) => new Date(Date.now() - ms).toISOString());
      await Promise.all(starts.map((from) => get(`yield?station=bench&from=${from}`)));
    }
  }

  async function exportForEver() {
    for (;;) await get('jobs.csv', (chunk) => (tally.exported += chunk.length));
  }

  for (let place = 0; place < DASHBOARDS; place++) void Promise.all([followLine(), followFigures(place)]);
  void exportForEver();
  process.on('message', () => process.send(tally)).on('disconnect', () => process.exit());
  setTimeout(() => process.send('ready'), POLL_MS);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) lookOn(...process.argv.slice(2));
