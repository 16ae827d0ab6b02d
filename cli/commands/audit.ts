import { existsSync } from 'node:fs';
import path from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../core/errors.js';
import { createLogger } from '../../core/log.js';
import { verifyRecords, type AuditReport } from '../../store/audit.js';
import { findEmbeddedPostgres } from '../../store/embedded/postgres.js';
import { connectOrExplain } from '../../store/migrate.js';
import { dataDirOption, jsonOption } from '../support/options.js';
import { show, type JsonOption } from '../support/output.js';
import { openStorage, servicesFromEnvironment } from '../support/storage.js';

/** On a running daemon's database if there is one; otherwise the embedded one is started for the purpose. */
async function audit(dataDir: string): Promise<AuditReport> {
  const { databaseUrl } = servicesFromEnvironment();
  if (!databaseUrl && !existsSync(path.join(dataDir, 'postgres')))
    throw new InputError(
      'not-found',
      `There are no records in ${dataDir}.`,
      "Name the daemon's --data-dir, or set DATABASE_URL.",
    );
  const running = databaseUrl ? { connectionString: databaseUrl } : await findEmbeddedPostgres(dataDir);
  const storage = running ? undefined : await openStorage(dataDir, {}, createLogger('error'));
  try {
    const client = await connectOrExplain(running ?? storage!.store.database);
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
    return await verifyRecords({
      query: async <Row>(text: string, values?: unknown[]) => (await client.query(text, values)).rows as Row[],
    }).finally(() => client.end());
  } finally {
    await storage?.close();
  }
}

export function register(program: Command): void {
  program
    .command('audit')
    .description('check the records')
    .command('verify')
    .description("check the journal's hash chain, and every finished job against it")
    .addOption(dataDirOption())
    .addOption(jsonOption())
    .action(async (options: JsonOption & { dataDir: string }) => {
      const report = await audit(path.resolve(options.dataDir));
      show(options, report, ({ ok, entries, jobs, head, problems }) =>
        ok
          ? `${entries} journal entries and ${jobs} jobs are intact.\nEntry ${head.seq} has the hash ${head.hash}`
          : problems.join('\n'),
      );
      process.exitCode = report.ok ? 0 : 1;
    });
}
