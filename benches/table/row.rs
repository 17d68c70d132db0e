//! One line of the table.

pub struct Row {
    pub measure: String,
    pub result: String,
    pub detail: String,
}
