// The entry point of the process that simulates the line's boards, away from the load of the API.
import { Board, SimulatedPort } from '../../../simulator/index.js';
import type { Placement } from './sockets.js';

const ports = Array.from({ length: Number(process.argv[2]) }, () => SimulatedPort.open({ resetOnOpen: true }));

// Ctrl-C reaches the whole group, and boards must outlive their jobs.
process.on('SIGINT', () => undefined).on('SIGTERM', () => undefined);
process.on('disconnect', () => process.exit());
process.on('message', (placements: Placement[]) => {
  for (const { index, board } of placements) {
    if (board) ports[index]!.insert(new Board(board));
    else ports[index]!.remove();
  }
  process.send!('placed');
});
process.send!(ports.map(({ path }) => path));
