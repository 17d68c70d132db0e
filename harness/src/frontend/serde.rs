//! serde for the public types that have it, in the shapes that its derive macros give.

use std::fmt;

use serde_core::de::{self, DeserializeSeed, IgnoredAny, VariantAccess, Visitor};
use serde_core::ser::SerializeStruct;
use serde_core::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::Kind;
use crate::search::BreakHeap;

const FIELDS: &[&str] = &["heap", "step", "min_block"];
const KINDS: &[&str] = &{
    let mut names = [""; Kind::ALL.len()];
    let mut index = 0;
    while index < names.len() {
        names[index] = Kind::ALL[index].name();
        index += 1;
    }
    names
};

/// Reads the index of one of these names, or `None` for any other.
struct Name(&'static [&'static str]);

impl<'de> DeserializeSeed<'de> for Name {
    type Value = Option<usize>;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Self::Value, D::Error> {
        from.deserialize_identifier(self)
    }
}

impl Visitor<'_> for Name {
    type Value = Option<usize>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "one of {}", self.0.join(", "))
    }

    fn visit_u64<E>(self, index: u64) -> Result<Self::Value, E> {
        Ok(usize::try_from(index).ok().filter(|&index| index < self.0.len()))
    }

    fn visit_bytes<E>(self, name: &[u8]) -> Result<Self::Value, E> {
        Ok(self.0.iter().position(|known| known.as_bytes() == name))
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Self::Value, E> {
        self.visit_bytes(name.as_bytes())
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_unit_variant("Kind", *self as u32, self.name())
    }
}

impl<'de> Deserialize<'de> for Kind {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_enum("Kind", KINDS, KindVisitor)
    }
}

struct KindVisitor;

impl<'de> Visitor<'de> for KindVisitor {
    type Value = Kind;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a kind of finding")
    }

    fn visit_enum<A: de::EnumAccess<'de>>(self, data: A) -> Result<Kind, A::Error> {
        let (index, variant) = data.variant_seed(Name(KINDS))?;
        variant.unit_variant()?;
        let unknown = || de::Error::invalid_value(de::Unexpected::UnitVariant, &Name(KINDS));
        index.map(|index| Kind::ALL[index]).ok_or_else(unknown)
    }
}

impl Serialize for BreakHeap {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut fields = to.serialize_struct("BreakHeap", FIELDS.len())?;
        for (name, value) in FIELDS.iter().zip([self.heap, self.step, self.min_block]) {
            fields.serialize_field(name, &value)?;
        }
        fields.end()
    }
}

impl<'de> Deserialize<'de> for BreakHeap {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let values = from.deserialize_struct("BreakHeap", FIELDS, FieldsVisitor)?;
        Ok(Self {
            heap: values.heap.ok_or(de::Error::missing_field("heap"))?,
            step: values.step.ok_or(de::Error::missing_field("step"))?,
            min_block: values.min_block.ok_or(de::Error::missing_field("min_block"))?,
        })
    }
}

/// The fields of a `BreakHeap` that were given.
#[derive(Default)]
struct Given {
    heap: Option<usize>,
    step: Option<usize>,
    min_block: Option<usize>,
}

struct FieldsVisitor;

impl<'de> Visitor<'de> for FieldsVisitor {
    type Value = Given;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the parameters of break_heap")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        Ok(Given {
            heap: items.next_element()?,
            step: items.next_element()?,
            min_block: items.next_element()?,
        })
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut values = Given::default();
        while let Some(index) = entries.next_key_seed(Name(FIELDS))? {
            match index.map(|index| FIELDS[index]) {
                Some("heap") => values.heap = Some(entries.next_value()?),
                Some("step") => values.step = Some(entries.next_value()?),
                Some("min_block") => values.min_block = Some(entries.next_value()?),
                _ => {
                    entries.next_value::<IgnoredAny>()?;
                }
            }
        }
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_str, to_string};

    use super::*;

    #[test]
    fn they_read_and_write_as_derived_ones_do() {
        assert_eq!(to_string(&Kind::OutOfBounds).unwrap(), r#""out-of-bounds""#);
        for (index, &kind) in Kind::ALL.iter().enumerate() {
            assert_eq!(from_str::<Kind>(&to_string(&kind).unwrap()).unwrap() as usize, index);
        }
        assert!(from_str::<Kind>(r#""leek""#).is_err());
        let usual = BreakHeap::default();
        assert_eq!(to_string(&usual).unwrap(), r#"{"heap":65536,"step":8,"min_block":16}"#);
        for text in [r#"{"step":8,"note":[],"min_block":16,"heap":65536}"#, "[65536,8,16]"] {
            assert_eq!(from_str::<BreakHeap>(text).unwrap(), usual);
        }
        assert!(from_str::<BreakHeap>(r#"{"heap":1}"#).is_err());
    }
}
