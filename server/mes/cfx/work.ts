import type { FinalState, Job } from '../../../core/job.js';
import { cfxTime, stableId } from './envelope.js';

/** The bodies that tell of one job. A job is one transaction with one unit, and its id is the transaction's. */

export type Told = [name: string, body: object];

/** Each message has its own words. Only a board that passed or failed was tested, as in yield. */
const RESULTS: Record<FinalState, { process: string; test?: string; work: string; unit: string }> = {
  passed: { process: 'Succeeded', test: 'Passed', work: 'Completed', unit: 'Pass' },
  failed: { process: 'Failed', test: 'Failed', work: 'Failed', unit: 'Fail' },
  faulted: { process: 'Error', work: 'Aborted', unit: 'Skip' },
  refused: { process: 'Skipped', work: 'Skipped', unit: 'Skip' },
  cancelled: { process: 'Aborted', work: 'Aborted', unit: 'Skip' },
};

type Value = string | number | null | undefined;

function nameValues(pairs: [string, Value][]): { Name: string; Value: string }[] {
  return pairs.filter(([, value]) => value != null).map(([Name, value]) => ({ Name, Value: String(value) }));
}

function workOrderOf({ workOrder }: Job): object | null {
  return workOrder === null ? null : { WorkOrderId: workOrder, Batch: null };
}

function unitsOf(job: Job, identifier: string | null, more?: object): object {
  return {
    PrimaryIdentifier: identifier,
    HermesIdentifier: null,
    UnitCount: 1,
    Units: [{ UnitIdentifier: identifier, PositionNumber: 1, PositionName: job.slot, ...more }],
  };
}

function characteristicsOf(job: Job): [string, Value][] {
  return [
    ['SerialNumber', job.serial],
    ['UID', job.uid],
    ['Barcode', job.barcode],
    ['ImageCrc32', job.imageCrc32],
    ['Crc32', job.crc32],
    ['FirmwareSha256', job.firmware.join(' ')],
  ];
}

export function recipeActivated(job: Job): Told {
  return [
    'Production.RecipeActivated',
    {
      RecipeName: job.recipe.name,
      Revision: String(job.recipe.revision),
      Lane: null,
      Stage: null,
      WorkOrderIdentifier: workOrderOf(job),
      RelevantSurface: 'Unspecified',
    },
  ];
}

/** Uses only what was known when the job was made, so that it reads the same however late it is sent. */
export function workStarted(job: Job): Told {
  return [
    'Production.WorkStarted',
    {
      TransactionID: job.id,
      ...unitsOf(job, job.barcode),
      Lane: null,
      RecipeName: job.recipe.name,
      Revision: String(job.recipe.revision),
      RelevantSurface: 'Unspecified',
      WorkOrderIdentifier: workOrderOf(job),
    },
  ];
}

export function workFinished(job: Job): Told[] {
  const result = RESULTS[job.state as FinalState];
  const identifier = job.barcode ?? job.serial ?? job.uid;
  const unit = { UnitIdentifier: identifier, UnitPositionNumber: 1 };
  const told: Told[] = [unitsProcessed(job, unit, result.process)];
  if (job.state === 'passed') told.push(unitsPersonalized(job, unit));
  if (result.test) told.push(unitsTested(job, unit, result.test));
  told.push([
    'Production.WorkCompleted',
    {
      TransactionID: job.id,
      Result: result.work,
      ...unitsOf(job, identifier, { Status: result.unit }),
      PerformanceImpacts: [],
    },
  ]);
  return told;
}

function unitsProcessed(job: Job, unit: object, result: string): Told {
  const seconds = (Name: string, ms: number): object => ({ Name, Value: { Value: ms / 1000, ValueUnits: 's' } });
  const Readings = [
    ...(job.startedAt ? [seconds('ProgramTime', Date.parse(job.finishedAt!) - Date.parse(job.startedAt))] : []),
    ...Object.entries(job.phases).map(([phase, ms]) => seconds(`Phase.${phase}`, ms)),
  ];
  const Parameters = nameValues([
    ...characteristicsOf(job),
    ['Slot', job.slot],
    ['Part', job.part],
    ['Operation', job.operation],
    ['Attempt', job.attempt],
    ['VerifiedBy', job.verifiedBy],
    ['Protection', job.protection?.level],
    ['ErrorCode', job.error?.code],
    ['ErrorMessage', job.error?.message],
  ]);
  // Json.NET looks for `$type` only in the first key.
  const UnitProcessData = {
    $type: 'CFX.Structures.Generic.GenericProcessData, CFX',
    Setpoints: [],
    Readings,
    Parameters,
    StageData: [],
  };
  return [
    'Production.Processing.UnitsProcessed',
    {
      TransactionId: job.id,
      OverallResult: result,
      CommonProcessData: null,
      UnitProcessData: [{ ...unit, UnitResult: result, UnitProcessData }],
    },
  ];
}

function unitsPersonalized(job: Job, unit: object): Told {
  const patches = job.patches.map(({ name, value }): [string, Value] => [`Patch.${name}`, value]);
  const Characteristics = nameValues([...characteristicsOf(job), ...patches]);
  return [
    'Production.Assembly.UnitsPersonalized',
    { TransactionId: job.id, PersonalizedUnits: [{ ...unit, Characteristics }] },
  ];
}

function unitsTested(job: Job, unit: object, result: string): Told {
  const test = {
    UniqueIdentifier: stableId(job.id, 'test'),
    TestName: job.operation,
    TestStartTime: cfxTime(job.startedAt!),
    TestEndTime: cfxTime(job.finishedAt!),
    TestConditions: [],
    TestProcedure: job.verifiedBy,
    Comments: job.error?.message ?? null,
    Result: result,
    Error: job.error?.code ?? null,
    SymptomsFound: [],
    DefectsFound: [],
    Measurements: [],
  };
  return [
    'Production.TestAndInspection.UnitsTested',
    {
      TransactionId: job.id,
      TestMethod: 'Automated',
      Tester: operatorOf(job.operator),
      RecipeName: job.recipe.name,
      RecipeRevision: String(job.recipe.revision),
      SamplingInformation: { SamplingMethod: 'NoSampling', LotSize: null, SampleSize: null },
      TestedUnits: [{ ...unit, OverallResult: result, Tests: [test] }],
    },
  ];
}

/** A token may be a person's or a system's, so there is no ActorType. */
export function operatorOf(name: string | null): object | null {
  return name === null ? null : { OperatorIdentifier: name, LoginName: name };
}
