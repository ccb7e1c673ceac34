// Prints 2,000 made-up contract clauses, as a JSON object a line.
const PARTIES = ['Alder', 'Birch', 'Cedar', 'Elm', 'Hazel', 'Larch', 'Maple', 'Rowan', 'Spruce', 'Willow'];
const CLAUSES = {
  Termination: (days) => `Either party may end this agreement with ${days} days of written notice.`,
  Payment: (days) => `Invoices are due within ${days} days, after which interest is charged.`,
  Warranty: (days) => `Defects that are reported within ${days} days are repaired free of charge.`,
  Confidentiality: (days) => `Trade secrets must be returned or destroyed within ${days} days of a request.`,
  Delivery: (days) => `Goods are shipped within ${days} days of an order, at the seller's risk.`,
};

for (let contract = 1; contract <= 400; contract++) {
  const party = PARTIES[contract % PARTIES.length];
  for (const [subject, clause] of Object.entries(CLAUSES)) {
    const [id, title] = [`${contract}-${subject.toLowerCase()}`, `${party} contract ${contract}: ${subject}`];
    console.log(JSON.stringify({ id, title, text: clause(10 + (contract % 81)) }));
  }
}
