import { pino, type Logger } from 'pino';

// A full disk or a closed pipe costs lines of the log. Unheard, it would end the process and every board in it.
const loseLine = (): void => undefined;

/** JSON lines on standard error, which leaves standard output to the command's own result. */
export function createLogger(level: string): Logger {
  process.stderr.off('error', loseLine).on('error', loseLine);
  return pino({ level, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
}
