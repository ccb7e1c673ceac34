import { timeHook } from './hook.js';
import { timeIngestion } from './ingestion.js';
import { timeQuestions } from './scale.js';

export async function agentMemory(lab) {
  await timeHook(lab);
  await timeIngestion(lab);
  await timeQuestions(lab);
}
