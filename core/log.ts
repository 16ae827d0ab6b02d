import { pino, type Logger } from 'pino';

/** JSON lines on standard error, which leaves standard output to the command's own result. */
export function createLogger(level: string): Logger {
  return pino({ level, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
}
